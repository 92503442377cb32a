package spacefs.node;

import static java.util.Objects.requireNonNull;
import static spacefs.node.Calls.NONE;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import com.google.protobuf.ByteString;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;
import spacefs.core.Errno;
import spacefs.core.FileMode;
import spacefs.core.FsException;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.Grant;
import spacefs.rpc.proto.ListedName;
import spacefs.rpc.proto.Listing;
import spacefs.rpc.proto.Reply;
import spacefs.vfs.DirectorySink;
import spacefs.vfs.Entry;
import spacefs.vfs.Names;
import spacefs.vfs.Stat;

/** Answers lookups, listings and {@code getattr}, from memory wherever a token allows. */
final class Lookups {

  private final NodeState node;
  private final Stats stats;

  Lookups(NodeState node, Stats stats) {
    this.node = node;
    this.stats = stats;
  }

  Entry lookup(Wait wait, Inode parent, ByteString name) {
    Names.checked(name);
    return find(
            wait,
            parent,
            name,
            (inode, grant) ->
                inode == null
                    ? new Stats.Gated<>(stats.missing(parent, name), null)
                    : new Stats.Gated<>(
                        stats.entry(parent, name, inode, stats.cacheable(inode, grant)),
                        inode.pagesDropped))
        .await();
  }

  /** What to make of a name's file, which is null if there is none. Runs under the node's lock. */
  interface Found<T> {
    T apply(@Nullable Inode inode, Grant grant);
  }

  <T> T find(Wait wait, Inode parent, ByteString name, Found<T> found) {
    synchronized (node) {
      Directory.Name known = node.isTrusted() ? parent.directory().find(name) : null;
      if (known != null && (known.inode == null || known.inode.attributesHeld)) {
        return found.apply(
            known.inode == null ? null : node.inodes.get(known.inode.number),
            Grant.getDefaultInstance());
      }
    }
    return node.calls.call(
        wait,
        Calls.about(parent).setName(name).setLookup(NONE),
        reply -> bind(parent, name, subjectOf(reply)),
        reply -> found.apply(subjectOf(reply), reply.getSubject()));
  }

  @Nullable Inode subjectOf(Reply reply) {
    return reply.hasSubject()
        ? node.inodes.find(Wire.id(reply.getSubject().getState().getFile()))
        : null;
  }

  static void bind(Inode parent, ByteString name, @Nullable Inode inode) {
    parent.directory().bind(name, inode);
    if (inode != null) {
      inode.parent = parent;
      inode.name = name;
    }
  }

  Stat getattr(Wait wait, Inode inode) {
    node.kernelNames.awaitOpen(wait, inode);
    return withAttributes(
            wait,
            inode,
            grant -> {
              inode.kernelAclUnguarded = false; // The kernel forgets ACLs before it asks.
              return new Stats.Gated<>(stats.cacheable(inode, grant), inode.pagesDropped);
            })
        .await();
  }

  /**
   * Runs {@code use} under the node's lock at a moment when the file's attributes are up to date.
   */
  <T> T withAttributes(Wait wait, Inode inode, Function<Grant, T> use) {
    synchronized (node) {
      if (stats.isCurrent(inode)) {
        return use.apply(Grant.getDefaultInstance());
      }
    }
    try {
      return node.calls.call(
          wait,
          Calls.about(inode).setGetAttributes(NONE),
          reply -> {},
          reply -> use.apply(reply.getSubject()));
    } catch (FsException e) {
      synchronized (node) {
        // The server keeps no removed directory, but programs can still be in one.
        if (e.errno() == Errno.ESTALE && inode.unlinked && FileMode.isDirectory(inode.mode)) {
          return use.apply(Grant.getDefaultInstance());
        }
      }
      throw e;
    }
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
    Inode inode = fileAtHand(parent, name);
    if (inode == null
        || !stats.isCurrent(inode)
        || node.inodes.isCrowded()
        || inode.isDroppingPages()) {
      return null;
    }
    return stats.entry(parent, name, inode, stats.cacheable(inode, Grant.getDefaultInstance()));
  }

  static @Nullable Inode fileAtHand(Inode parent, ByteString name) {
    Directory.Name known = parent.directory().names.get(name);
    return known == null || !known.known || known.inode == null || known.inode.evicted
        ? null
        : known.inode;
  }

  /**
   * Runs {@code use} under the node's lock on the names after {@code cookie}; on none only at the
   * end.
   */
  @CanIgnoreReturnValue
  <T> T withPage(Wait wait, Inode inode, long cookie, Function<Directory.Page, T> use) {
    for (long from = cookie; ; ) {
      synchronized (node) {
        Directory.Page cached = node.isTrusted() ? inode.directory().after(from) : null;
        if (inode.unlinked) {
          return use.apply(new Directory.Page(List.of(), true));
        } else if (cached != null && (cached.last() || !cached.names().isEmpty())) {
          return use.apply(cached);
        }
      }
      long start = from;
      AtomicLong next = new AtomicLong();
      Optional<T> used =
          node.calls.call(
              wait,
              Calls.about(inode).setList(start),
              reply -> absorb(inode, start, reply.getListing()),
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

  private void absorb(Inode parent, long cookie, Listing listing) {
    List<Directory.Listed> names = new ArrayList<>(listing.getNamesCount());
    for (ListedName listed : listing.getNamesList()) {
      names.add(
          new Directory.Listed(
              listed.getName(), listed.getInode(), listed.getType(), listed.getNext()));
      if (listed.hasGrant()) {
        bind(parent, listed.getName(), node.inodes.absorb(listed.getGrant()));
      } else {
        // Present and unknown, so that a complete directory does not take it for missing.
        parent.directory().bind(listed.getName(), null).known = false;
      }
    }
    parent.directory().addPage(cookie, new Directory.Page(names, listing.getLast()));
  }
}
