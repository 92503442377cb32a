package spacefs.node.ops;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.Range;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import spacefs.core.Errno;
import spacefs.core.FsException;
import spacefs.node.coherence.Tokens;
import spacefs.node.inode.FileTables;
import spacefs.node.inode.HeldTokens;
import spacefs.node.inode.Inode;
import spacefs.node.inode.WriteBackState;
import spacefs.node.kernelcache.KernelCaches;
import spacefs.node.session.NodeLock;
import spacefs.node.session.Session;
import spacefs.node.session.Wait;
import spacefs.node.writeback.Destager;
import spacefs.node.writeback.Transfers;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.Allocate;
import spacefs.rpc.proto.Copy;
import spacefs.rpc.proto.FileWork;
import spacefs.rpc.proto.Seek;
import spacefs.rpc.proto.TokenMode;

/**
 * The calls on a file's contents that the server carries out itself, once the log has caught up.
 */
final class ServerEdits {
  /** One call copies at most this much, so that it holds its token for a bounded time. */
  private static final long MAX_COPY_BYTES = 256 << 20;

  private static final int FALLOC_FL_KEEP_SIZE = 1;

  private final NodeLock lock;
  private final Session session;
  private final FileTables files;
  private final KernelCaches kernel;
  private final Tokens tokens;
  private final Destager destager;
  private final Transfers transfers;
  private final Privileges privileges;

  ServerEdits(
      Session session,
      FileTables files,
      KernelCaches kernel,
      Tokens tokens,
      Destager destager,
      Transfers transfers,
      Privileges privileges) {
    lock = session.lock();
    this.session = session;
    this.files = files;
    this.kernel = kernel;
    this.tokens = tokens;
    this.destager = destager;
    this.transfers = transfers;
    this.privileges = privileges;
  }

  void truncate(Wait wait, Inode inode, long size) {
    edit(wait, inode, Wire.WHOLE_FILE, on(inode).setTruncate(size));
    kernel.twins().forget(inode, size, 0);
  }

  void allocate(Wait wait, Inode inode, int mode, long offset, long length) {
    destager.destageIfShortOfRoom(wait, inode, length);
    edit(
        wait,
        inode,
        Wire.blocksOf(offset, length),
        on(inode)
            .setAllocate(Allocate.newBuilder().setMode(mode).setOffset(offset).setLength(length)));
    changedInKernel(inode, offset, length, (mode & FALLOC_FL_KEEP_SIZE) == 0);
  }

  long copy(Wait wait, Inode from, long fromOffset, Inode to, long toOffset, long length) {
    // The source is made current first and not pinned, so no call ever holds two tokens.
    long count =
        Math.min(Math.min(length, MAX_COPY_BYTES), catchUp(wait, from, fromOffset) - fromOffset);
    if (count <= 0) {
      return 0;
    }
    destager.destageIfShortOfRoom(wait, to, count);
    long copied =
        edit(
            wait,
            to,
            Wire.blocksOf(toOffset, count),
            on(to)
                .setCopy(
                    Copy.newBuilder()
                        .setSource(Wire.ref(from.id()))
                        .setSourceOffset(fromOffset)
                        .setOffset(toOffset)
                        .setLength(count)));
    if (copied > 0) {
      changedInKernel(to, toOffset, copied, true);
    }
    return copied;
  }

  /** The kernel brings its own pages and size into line after these calls. */
  private void changedInKernel(Inode inode, long offset, long length, boolean extendsFile) {
    kernel.twins().forget(inode, offset, length);
    synchronized (lock) {
      inode.kernel().wroteUpTo(extendsFile ? offset + length : 0);
    }
  }

  long seek(Wait wait, Inode inode, long offset, int whence) {
    if (offset < 0 || offset >= catchUp(wait, inode, offset)) {
      throw new FsException(Errno.ENXIO);
    }
    return transfers.send(
        wait, on(inode).setSeek(Seek.newBuilder().setOffset(offset).setWhence(whence)));
  }

  void sync(Wait wait, Inode inode, boolean wholeExport) {
    try {
      transfers.send(wait, on(inode).setSync(wholeExport));
    } catch (FsException e) {
      if (!wholeExport && (e.errno() == Errno.EIO || e.errno() == Errno.ENOSPC)) {
        session.unsynced().reported(inode.id());
      }
      throw e;
    }
  }

  /** Gets every node's writes from {@code offset} on to the server, and returns the file's size. */
  private long catchUp(Wait wait, Inode inode, long offset) {
    long size =
        tokens.with(
            wait,
            inode,
            TokenMode.TOKEN_READ,
            () -> Wire.blocksFrom(Math.min(offset, inode.size())),
            blocks -> inode.size());
    destager.destage(wait, inode, Wire.WHOLE_FILE);
    return size;
  }

  private static FileWork.Builder on(Inode inode) {
    return FileWork.newBuilder().setFile(Wire.ref(inode.id()));
  }

  @CanIgnoreReturnValue
  private long edit(Wait wait, Inode inode, Range<Long> blocks, FileWork.Builder work) {
    while (true) {
      HeldTokens.Pin pin =
          tokens.with(
              wait,
              inode,
              TokenMode.TOKEN_WRITE,
              () -> blocks,
              granted -> tokens.pin(inode, granted));
      WriteBackState state = requireNonNull(inode.writeBack());
      try {
        if (!work.hasTruncate()) { // For a truncation, the kernel says whether the bits must go.
          privileges.drop(wait, inode, wait.caller().uid() != 0);
        }
        wait.lock(state.destageLock());
        try {
          drain(wait, inode, state, work.hasTruncate() && work.getTruncate() == 0);
          state.changedOnServer();
          return transfers.send(wait, pin.claim().session(), work);
        } finally {
          state.destageLock().unlock();
        }
      } catch (Transfers.SessionLost e) {
        wait.check();
      } finally {
        tokens.unpin(inode, pin);
      }
    }
  }

  private void drain(Wait wait, Inode inode, WriteBackState state, boolean emptying) {
    try {
      destager.destage(wait, inode, Wire.WHOLE_FILE);
    } catch (FsException e) {
      // Emptying a file is how people make room, so it cannot depend on there being room.
      if (!emptying || e != state.failure()) {
        throw e;
      }
      state.log().discard();
      files.log().sync();
      state.progressed();
    }
  }
}
