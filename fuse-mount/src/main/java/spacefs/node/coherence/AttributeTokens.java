package spacefs.node.coherence;

import com.codahale.metrics.Counter;
import com.google.protobuf.ByteString;
import java.util.Optional;
import java.util.function.BooleanSupplier;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;
import spacefs.core.Errno;
import spacefs.core.FsException;
import spacefs.node.inode.Directory;
import spacefs.node.inode.FileTables;
import spacefs.node.inode.Inode;
import spacefs.node.inode.InodeTable;
import spacefs.node.inode.ListedFiles;
import spacefs.node.session.Session;
import spacefs.node.session.Wait;
import spacefs.rpc.proto.Grant;
import spacefs.rpc.proto.Reply;

/** Gets a file's attributes, or a name's file, from memory wherever a token allows. */
public final class AttributeTokens {
  /** What to make of a name's file, which is null if there is none. Runs under the node's lock. */
  public interface Found<T> {
    T apply(@Nullable Inode inode, Grant grant);
  }

  private final Session session;
  private final InodeTable inodes;
  private final ListedFiles listed;
  private final ListingPrefetcher prefetcher;
  private final Counter lookups;

  public AttributeTokens(Session session, FileTables files, ListingPrefetcher prefetcher) {
    this.session = session;
    inodes = files.inodes();
    listed = files.listed();
    this.prefetcher = prefetcher;
    lookups = session.metrics().counter("names.lookups");
  }

  /** Whether what the node has is up to date. The caller holds the node's lock. */
  public boolean isCurrent(Inode inode) {
    return inode.hasAttributeToken() && session.isTrusted();
  }

  /**
   * Runs {@code use} under the node's lock at a moment when the file's attributes are up to date.
   * It gets the grant that has just arrived, if one has.
   */
  public <T> T with(Wait wait, Inode inode, Function<Grant, T> use) {
    synchronized (session.lock()) {
      if (isCurrent(inode)) {
        return use.apply(Grant.getDefaultInstance());
      }
    }
    try {
      return session
          .rpcs()
          .call(
              wait,
              Requests.about(inode).setGetAttributes(Requests.NONE),
              reply -> {},
              reply -> use.apply(reply.getSubject()));
    } catch (FsException e) {
      synchronized (session.lock()) {
        // The server keeps no removed directory, but programs can still be in one.
        if (e.errno() == Errno.ESTALE && inode.isUnlinked() && inode.isDirectory()) {
          return use.apply(Grant.getDefaultInstance());
        }
      }
      throw e;
    }
  }

  /** The same for the file that has this name. */
  public <T> T find(Wait wait, Inode parent, ByteString name, Found<T> found) {
    while (true) {
      long asOf;
      synchronized (session.lock()) {
        Directory.Name known = session.isTrusted() ? listed.find(parent, name) : null;
        if (known != null) {
          Inode inode = known.inode();
          return found.apply(
              inode == null ? null : inodes.get(inode.number()), Grant.getDefaultInstance());
        }
        asOf = parent.directory().changedInLogAt();
      }
      lookups.inc();
      // The kernel keeps its own lookups and changes apart, but the node makes lookups too.
      BooleanSupplier overtaken = () -> parent.directory().changedInLogAt() != asOf;
      Optional<T> result =
          session
              .rpcs()
              .call(
                  wait,
                  Requests.about(parent).setName(name).setLookup(Requests.NONE),
                  reply -> {
                    if (!overtaken.getAsBoolean()) {
                      note(parent, name, reply);
                    }
                  },
                  reply ->
                      overtaken.getAsBoolean()
                          ? Optional.empty()
                          : Optional.of(found.apply(subjectOf(reply), reply.getSubject())));
      if (result.isPresent()) {
        return result.get();
      }
    }
  }

  private void note(Inode parent, ByteString name, Reply reply) {
    if (!reply.getShared()) {
      parent.bind(name, subjectOf(reply));
      prefetcher.missed(parent);
    } else if (reply.hasSubject()) {
      parent.bind(name, subjectOf(reply));
      parent.directory().invalidate(name);
    }
  }

  public @Nullable Inode subjectOf(Reply reply) {
    return reply.hasSubject() ? inodes.find(reply.getSubject().getState().getFile()) : null;
  }
}
