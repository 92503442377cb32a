package spacefs.node.ops;

import static java.util.Objects.requireNonNull;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import com.google.protobuf.ByteString;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;
import spacefs.node.coherence.AttributeTokens;
import spacefs.node.coherence.Requests;
import spacefs.node.inode.Directory;
import spacefs.node.inode.FileTables;
import spacefs.node.inode.Inode;
import spacefs.node.kernelcache.KernelCaches;
import spacefs.node.kernelcache.KernelReplies;
import spacefs.node.session.NodeLock;
import spacefs.node.session.Session;
import spacefs.node.session.Wait;
import spacefs.rpc.proto.Grant;
import spacefs.rpc.proto.ListedName;
import spacefs.rpc.proto.Listing;
import spacefs.runtime.Scheduler;
import spacefs.vfs.DirectorySink;
import spacefs.vfs.Entry;
import spacefs.vfs.Names;
import spacefs.vfs.Stat;

/** Answers lookups, listings and {@code getattr}, from memory wherever a token allows. */
final class Lookups {

  private final NodeLock lock;
  private final Session session;
  private final FileTables files;
  private final KernelCaches kernel;
  private final AttributeTokens attributeTokens;

  Lookups(Session session, FileTables files, KernelCaches kernel, AttributeTokens attributeTokens) {
    lock = session.lock();
    this.session = session;
    this.files = files;
    this.kernel = kernel;
    this.attributeTokens = attributeTokens;
  }

  Entry lookup(Wait wait, Inode parent, ByteString name) {
    Names.checked(name);
    return attributeTokens
        .find(
            wait,
            parent,
            name,
            (inode, grant) ->
                inode == null
                    ? new KernelReplies.Gated<>(
                        kernel.replies().missing(parent, name), Scheduler.DONE)
                    : new KernelReplies.Gated<>(
                        kernel
                            .replies()
                            .entry(parent, name, inode, kernel.replies().cacheable(inode, grant)),
                        inode.kernel().pagesDropped()))
        .await(session.scheduler());
  }

  Stat getattr(Wait wait, Inode inode) {
    kernel.names().awaitOpen(wait, inode);
    return attributeTokens
        .with(
            wait,
            inode,
            grant -> {
              inode.kernel().forgotAcls(); // The kernel forgets ACLs before it asks.
              return new KernelReplies.Gated<>(
                  kernel.replies().cacheable(inode, grant), inode.kernel().pagesDropped());
            })
        .await(session.scheduler());
  }

  void readdir(Wait wait, Inode inode, long cookie, DirectorySink sink) {
    withPage(
        wait,
        inode,
        cookie,
        page -> {
          for (Directory.Listed listed : page.names()) {
            if (!sink.hasRoomFor(listed.name())) {
              break;
            }
            sink.add(
                listed.name(),
                listed.number(),
                listed.type(),
                listed.next(),
                sink.wantsEntries() ? entryAtHand(inode, listed.name()) : null);
          }
          return page;
        });
  }

  private @Nullable Entry entryAtHand(Inode parent, ByteString name) {
    Inode inode = parent.directory().fileAtHand(name);
    if (inode == null
        || !attributeTokens.isCurrent(inode)
        || files.inodes().isCrowded()
        || inode.kernel().isDroppingPages()) {
      return null;
    }
    return kernel
        .replies()
        .entry(parent, name, inode, kernel.replies().cacheable(inode, Grant.getDefaultInstance()));
  }

  /**
   * Runs {@code use} under the node's lock on the names after {@code cookie}; on none only at the
   * end.
   */
  @CanIgnoreReturnValue
  <T> T withPage(Wait wait, Inode inode, long cookie, Function<Directory.Page, T> use) {
    for (long from = cookie; ; ) {
      synchronized (lock) {
        Directory.Page cached = session.isTrusted() ? inode.directory().after(from) : null;
        if (inode.isUnlinked()) {
          return use.apply(new Directory.Page(List.of(), true));
        } else if (cached != null && (cached.last() || !cached.names().isEmpty())) {
          return use.apply(cached);
        }
      }
      long start = from;
      AtomicLong next = new AtomicLong();
      Optional<T> used =
          session
              .rpcs()
              .call(
                  wait,
                  Requests.about(inode).setList(start),
                  reply -> apply(inode, start, reply.getListing()),
                  reply -> {
                    Directory.Page page = requireNonNull(inode.directory().after(start));
                    next.set(reply.getListing().getNext());
                    return page.last() || !page.names().isEmpty()
                        ? Optional.of(use.apply(page))
                        : Optional.empty();
                  });
      if (used.isPresent()) {
        return used.get();
      }
      from = next.get(); // Every name of that page was deleted as it was read.
    }
  }

  private void apply(Inode parent, long cookie, Listing listing) {
    List<Directory.Listed> names = new ArrayList<>(listing.getNamesCount());
    for (ListedName listed : listing.getNamesList()) {
      names.add(
          new Directory.Listed(
              listed.getName(), listed.getInode(), listed.getType(), listed.getNext()));
      if (listed.hasGrant()) {
        parent.bind(listed.getName(), files.inodes().apply(listed.getGrant()));
      } else {
        parent.directory().bindUnknown(listed.getName());
      }
    }
    parent.directory().addPage(cookie, new Directory.Page(names, listing.getLast()));
  }
}
