package spacefs.node;

import com.codahale.metrics.Counter;
import com.google.protobuf.ByteString;
import java.nio.ByteBuffer;
import java.time.Instant;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import spacefs.core.Errno;
import spacefs.core.FileMode;
import spacefs.core.FsException;
import spacefs.log.Claim;
import spacefs.log.LoggedFile;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.TokenMode;
import spacefs.rpc.proto.WriteThrough;
import spacefs.vfs.FileSystem;

/**
 * Absorbs writes in the log, or sends them through the server where that is cheaper or the log has
 * no room.
 */
final class Writes {
  private static final long ROOM_POLL_MILLIS = 5;

  /** A file with logged writes cannot be forgotten, so their number bounds memory too. */
  private static final int MAX_DIRTY_FILES = 16_384;

  private final NodeState node;
  private final Tokens tokens;
  private final Destager destager;
  private final ServerEdits edits;
  private final LogRoom room;
  private final Counter logged;
  private final Counter throughServer;

  Writes(NodeState node, Tokens tokens, Destager destager, ServerEdits edits) {
    this.node = node;
    this.tokens = tokens;
    this.destager = destager;
    this.edits = edits;
    room = new LogRoom(node.log, node.config.stateDir(), node.config.logLimitBytes());
    logged = node.metrics.counter("write.logged.bytes");
    throughServer = node.metrics.counter("write.shared.bytes");
  }

  void write(
      Wait wait,
      Inode inode,
      long handle,
      long offset,
      ByteBuffer data,
      Set<FileSystem.WriteFlag> flags) {
    boolean writeback = flags.contains(FileSystem.WriteFlag.WRITEBACK);
    boolean paged = writeback || flags.contains(FileSystem.WriteFlag.THROUGH_PAGE_CACHE);
    boolean append = flags.contains(FileSystem.WriteFlag.APPEND) && !writeback;
    if (offset + data.remaining() < 0) {
      throw new FsException(Errno.EFBIG);
    }
    Writing writing;
    synchronized (node) {
      writing = node.writing(inode);
    }
    FsException failure = writing.failure;
    if (failure != null) {
      throw failure;
    }
    // Whatever the kernel keeps needs a token, or nothing would ever tell it to let go.
    boolean useLog = (paged || !node.config.sharedCache()) && (awaitRoom(wait) || paged);
    Tokens.Need need =
        () -> append ? Wire.blocksFrom(inode.size()) : Wire.blocksOf(offset, data.remaining());
    Optional<HeldTokens.Pin> pin =
        !useLog
            ? Optional.empty()
            : tokens.withOrShared(
                wait,
                inode,
                TokenMode.TOKEN_WRITE,
                need,
                !paged,
                blocks -> {
                  node.check(handle);
                  inode.kernelHasPages |= paged;
                  return tokens.pin(inode, blocks);
                });
    if (pin.isEmpty()) {
      writeThrough(wait, inode, writing, handle, offset, data, append);
      return;
    }
    long at;
    try {
      at = log(inode, writing.log, append ? -1 : offset, data, pin.get().claim());
    } finally {
      tokens.unpin(inode, pin.get());
    }
    dropOldPages(inode, at, data.remaining(), paged, offset);
  }

  /** An offset of -1 is the end of the file. Returns where the bytes went. */
  private long log(Inode inode, LoggedFile log, long offset, ByteBuffer data, Claim claim) {
    if (log.summary() == null) {
      ByteString path;
      synchronized (node) {
        path = inode.path();
      }
      log.setPath(node.inMount(path).toByteArray());
    }
    synchronized (log) {
      long at = offset < 0 ? inode.size() : offset;
      log.write(at, data, Instant.now(), claim);
      logged.inc(data.remaining());
      return at;
    }
  }

  @SuppressWarnings("FutureReturnValueIgnored")
  private void dropOldPages(Inode inode, long at, int length, boolean paged, long kernelOffset) {
    synchronized (node) {
      if (paged && at != kernelOffset) {
        node.kernel.dropAll(
            inode); // The kernel has put the bytes in the wrong place, and holds a page.
      }
      if (paged || !inode.kernelHasPages) {
        return;
      }
    }
    node.kernel.dropWrittenPages(inode, at, length);
  }

  private void writeThrough(
      Wait wait,
      Inode inode,
      Writing writing,
      long handle,
      long offset,
      ByteBuffer data,
      boolean append) {
    WriteThrough.Builder write =
        WriteThrough.newBuilder()
            .setOffset(offset)
            .setAppend(append)
            .setData(ByteString.copyFrom(data.duplicate()));
    tokens.through(wait, inode, handle, Calls.about(inode).setWriteThrough(write));
    writing.changedOnServer = true;
    throughServer.inc(data.remaining());
  }

  /**
   * Holds the writer to the server's pace while the log is full. False if waiting would not help.
   */
  private boolean awaitRoom(Wait wait) {
    while (!room.hasRoom() || dirtyFiles() > MAX_DIRTY_FILES) {
      synchronized (node) {
        if (node.dirty.stream()
            .allMatch(inode -> inode.logged() == null || node.writing(inode).stuck)) {
          return false;
        }
      }
      destager.hurry();
      wait.pause(ROOM_POLL_MILLIS);
    }
    return true;
  }

  private int dirtyFiles() {
    synchronized (node) {
      return node.dirty.size();
    }
  }

  /** What {@code close} promises: the writes survive the daemon. */
  void save(Inode inode) {
    Writing writing = inode.writing;
    if (writing != null && writing.log.summary() != null) {
      writing.log.save();
    }
  }

  void fsync(Wait wait, Inode inode) {
    Writing writing = inode.writing;
    if (writing != null) {
      int setAside = writing.timesSetAside.get();
      syncWritten(wait, inode, writing);
      if (hasLostWrites(inode) || setAside != writing.timesSetAside.get()) {
        throw new FsException(Errno.EIO, "the writes were not applied");
      }
    } else if (!node.config.fsyncToLog() || !FileMode.isRegular(inode.mode)) {
      edits.sync(wait, inode, false);
    }
    node.unsynced.report(inode.id);
  }

  private void syncWritten(Wait wait, Inode inode, Writing writing) {
    boolean changedOnServer = writing.changedOnServer;
    writing.changedOnServer = false;
    try {
      if (node.config.fsyncToLog() && writing.failure == null) {
        writing.log.save();
        node.log.sync();
      } else {
        // A destage syncs the whole file, and without one the file's attributes still need it.
        changedOnServer = !destageAll(wait, inode, writing) && !hasLostWrites(inode);
      }
      if (changedOnServer) {
        edits.sync(wait, inode, false);
      }
    } catch (FsException e) {
      writing.changedOnServer = true;
      throw e;
    }
  }

  private boolean destageAll(Wait wait, Inode inode, Writing writing) {
    boolean any = false;
    for (long session = 0; session != node.link.welcome().getSession(); ) {
      CompletableFuture<?> settled;
      synchronized (node) {
        session = node.link.welcome().getSession();
        settled = writing.settled;
      }
      wait.await(settled);
      any = destager.destage(wait, inode, Wire.WHOLE_FILE);
    }
    return any;
  }

  private boolean hasLostWrites(Inode inode) {
    synchronized (node) {
      return node.handles.values().stream()
          .anyMatch(open -> open.inode == inode && open.lostWrites);
    }
  }

  List<String> warnings() {
    return room.isDiskFull()
        ? List.of(
            "The disk under "
                + node.config.stateDir()
                + " is nearly full, so writes go straight to the server; make room there.")
        : List.of();
  }
}
