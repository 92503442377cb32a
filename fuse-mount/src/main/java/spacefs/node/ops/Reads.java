package spacefs.node.ops;

import com.codahale.metrics.Counter;
import com.google.protobuf.ByteString;
import java.nio.ByteBuffer;
import java.util.List;
import java.util.Optional;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import spacefs.core.Errno;
import spacefs.core.FileView;
import spacefs.core.FsException;
import spacefs.log.Piece;
import spacefs.node.blocks.BlockReader;
import spacefs.node.coherence.Requests;
import spacefs.node.coherence.Tokens;
import spacefs.node.inode.FileTables;
import spacefs.node.inode.Inode;
import spacefs.node.inode.WriteBackState;
import spacefs.node.kernelcache.KernelCaches;
import spacefs.node.session.NodeLock;
import spacefs.node.session.Session;
import spacefs.node.session.Wait;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.ReadThrough;
import spacefs.rpc.proto.Request;
import spacefs.rpc.proto.TokenMode;

/** Reads a file: its clean blocks from the pooled cache, under whatever this node has logged. */
final class Reads {
  /**
   * A version that the server refuses is refreshed; only a file that never stops changing gets this
   * far.
   */
  private static final int MAX_STALE_TRIES = 3;

  private static final long RETRY_MILLIS = 100;

  /** {@code changes} is for the twins of the pages, and negative if they need none. */
  private record Granted(long size, @Nullable Inode parent, long changes) {}

  private final NodeLock lock;
  private final Session session;
  private final FileTables files;
  private final KernelCaches kernel;
  private final Tokens tokens;
  private final PathWalker walker;
  private final Supplier<BlockReader> blocks;
  private final Counter throughServer;

  Reads(
      Session session,
      FileTables files,
      KernelCaches kernel,
      Tokens tokens,
      PathWalker walker,
      Supplier<BlockReader> blocks) {
    lock = session.lock();
    this.session = session;
    this.files = files;
    this.kernel = kernel;
    this.tokens = tokens;
    this.walker = walker;
    this.blocks = blocks;
    throughServer = session.metrics().counter("read.shared.bytes");
  }

  void read(
      Wait wait, Inode inode, long handle, long offset, ByteBuffer into, boolean forPageCache) {
    long end = offset + into.remaining();
    boolean news;
    synchronized (lock) {
      news = forPageCache && !inode.tokens().covers(TokenMode.TOKEN_READ, Wire.blocksOf(offset, 1));
    }
    fill(wait, inode, handle, offset, into, forPageCache);
    if (news) {
      kernel.sizes().catchUp(wait, inode, end); // These bytes may point to others, further on.
    }
  }

  private void fill(
      Wait wait, Inode inode, long handle, long offset, ByteBuffer into, boolean forPageCache) {
    int wanted = (int) Math.min(into.remaining(), Long.MAX_VALUE - offset);
    if (offset + wanted > inode.size()
        && offset + wanted <= inode.loggedElsewhereEnd()
        && !session.options().sharedCache()) {
      // The writer then destages only as far as this read, and leaves no hole before it.
      long from = Math.min(offset, inode.size());
      tokens.withOrShared(
          wait,
          inode,
          TokenMode.TOKEN_READ,
          () -> Wire.blocksOf(from, offset + wanted - from),
          !forPageCache,
          held -> held);
    }
    // The file ends where this node thinks only if nobody can have written beyond.
    Tokens.Need need =
        () ->
            offset + wanted > inode.size()
                ? Wire.blocksFrom(Math.min(offset, inode.size()))
                : Wire.blocksOf(offset, wanted);
    int start = into.position();
    for (int staleTries = 0; ; ) {
      // Whatever the kernel keeps needs a token, or nothing would ever tell it to let go.
      Optional<Granted> granted =
          session.options().sharedCache() && !forPageCache
              ? Optional.empty()
              : tokens.withOrShared(
                  wait,
                  inode,
                  TokenMode.TOKEN_READ,
                  need,
                  !forPageCache,
                  held -> {
                    files.handles().check(handle);
                    if (forPageCache) {
                      inode.kernel().gavePages();
                    }
                    boolean mayBeStoredTo = forPageCache && files.handles().mayBeStoredTo(inode);
                    return new Granted(
                        inode.size(),
                        inode.parent(),
                        mayBeStoredTo ? kernel.twins().begin(inode) : -1);
                  });
      if (granted.isEmpty() || session.options().sharedCache() || staleTries >= MAX_STALE_TRIES) {
        readThrough(wait, inode, handle, offset, into.position(start), wanted);
        granted.ifPresent(held -> keepTwins(inode, offset, into, start, held));
        return;
      }
      int length = (int) Math.max(0, Math.min(wanted, granted.get().size() - offset));
      try {
        readCached(wait, inode, null, granted.get().parent(), offset, into.slice(start, length));
        into.position(start + length);
        keepTwins(inode, offset, into, start, granted.get());
        return;
      } catch (FsException e) {
        if (e.errno() == Errno.ESTALE) {
          staleTries++;
          tokens.request(wait, inode, TokenMode.TOKEN_READ, need.blocks(), false, () -> inode);
        } else if (e.errno() == Errno.ENOTCONN) {
          wait.pause(RETRY_MILLIS);
        } else {
          throw e;
        }
      }
    }
  }

  private void keepTwins(Inode inode, long offset, ByteBuffer filled, int start, Granted granted) {
    if (granted.changes() >= 0) {
      kernel
          .twins()
          .put(inode, offset, filled.slice(start, filled.position() - start), granted.changes());
    }
  }

  /**
   * Reads without a token: the log, over the versions in {@code view}, or if that is null over
   * those that the node has. Returns false if nobody has them any more.
   */
  boolean readAsOf(Wait wait, Inode inode, @Nullable FileView view, long offset, ByteBuffer into) {
    for (int staleTries = 0; staleTries < MAX_STALE_TRIES; ) {
      try {
        readCached(wait, inode, view, null, offset, into);
        return true;
      } catch (FsException e) {
        if (e.errno() == Errno.ESTALE) {
          staleTries++; // The answer to this node's own destage may be on its way.
        } else if (e.errno() != Errno.ENOTCONN) {
          throw e;
        }
        wait.pause(RETRY_MILLIS);
      }
    }
    return false;
  }

  private void readCached(
      Wait wait,
      Inode inode,
      @Nullable FileView view,
      @Nullable Inode parent,
      long offset,
      ByteBuffer into) {
    // The log first, the versions second: a destage updates the versions before it empties the log.
    WriteBackState state = inode.writeBack();
    List<Piece> logged =
        state == null || state.log().summary() == null
            ? List.of()
            : state.log().read(offset, into.remaining());
    if (logged.stream().mapToInt(piece -> piece.data().remaining()).sum() < into.remaining()) {
      blocks
          .get()
          .read(
              view == null ? files.inodes().view(inode) : view,
              offset,
              into.duplicate(),
              parent == null ? null : walker.siblings(parent),
              wait);
    }
    for (Piece piece : logged) {
      into.put((int) (piece.offset() - offset), piece.data(), 0, piece.data().remaining());
    }
  }

  private void readThrough(
      Wait wait, Inode inode, long handle, long offset, ByteBuffer into, int length) {
    Request.Builder request =
        Requests.about(inode)
            .setReadThrough(ReadThrough.newBuilder().setOffset(offset).setLength(length));
    ByteString data = tokens.through(wait, inode, handle, request).getData();
    data.copyTo(into);
    throughServer.inc(data.size());
  }
}
