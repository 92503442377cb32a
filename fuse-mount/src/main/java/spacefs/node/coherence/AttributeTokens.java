package spacefs.node.coherence;

import com.google.protobuf.ByteString;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;
import spacefs.core.Errno;
import spacefs.core.FsException;
import spacefs.node.inode.Directory;
import spacefs.node.inode.Inode;
import spacefs.node.inode.InodeTable;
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

  public AttributeTokens(Session session, InodeTable inodes) {
    this.session = session;
    this.inodes = inodes;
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
    synchronized (session.lock()) {
      Directory.Name known = session.isTrusted() ? parent.directory().find(name) : null;
      Inode inode = known == null ? null : known.inode();
      if (known != null && (inode == null || inode.hasAttributeToken())) {
        return found.apply(
            inode == null ? null : inodes.get(inode.number()), Grant.getDefaultInstance());
      }
    }
    return session
        .rpcs()
        .call(
            wait,
            Requests.about(parent).setName(name).setLookup(Requests.NONE),
            reply -> parent.bind(name, subjectOf(reply)),
            reply -> found.apply(subjectOf(reply), reply.getSubject()));
  }

  public @Nullable Inode subjectOf(Reply reply) {
    return reply.hasSubject() ? inodes.find(reply.getSubject().getState().getFile()) : null;
  }
}
