package spacefs.node;

import static java.util.Objects.requireNonNull;

import com.codahale.metrics.Counter;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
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
import spacefs.log.LoggedFile;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.Reply;
import spacefs.rpc.proto.TokenMode;
import spacefs.rpc.proto.WriteThrough;
import spacefs.vfs.FileSystem;
import spacefs.vfs.KernelCache;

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
  private final Privileges privileges;
  private final AppendOrder appends;
  private final Counter logged;
  private final Counter throughServer;

  Writes(
      NodeState node, Tokens tokens, Destager destager, ServerEdits edits, Privileges privileges) {
    this.privileges = privileges;
    appends = new AppendOrder(node);
    this.node = node;
    this.tokens = tokens;
    this.destager = destager;
    this.edits = edits;
    room = new LogRoom(node.log, node.config.stateDir(), node.config.logLimitBytes());
    logged = node.metrics.counter("write.logged.bytes");
    throughServer = node.metrics.counter("write.shared.bytes");
  }

  /** One call of {@link FileSystem#write}. */
  private record Write(
      Inode inode, long handle, long offset, ByteBuffer data, Set<FileSystem.WriteFlag> flags) {
    int length() {
      return data.remaining();
    }

    boolean is(FileSystem.WriteFlag flag) {
      return flags.contains(flag);
    }

    /** Where it lands, as far as the node knows. */
    long start() {
      return is(FileSystem.WriteFlag.APPEND) ? inode.size() : offset;
    }
  }

  void write(
      Wait wait,
      Inode inode,
      long handle,
      long offset,
      ByteBuffer data,
      Set<FileSystem.WriteFlag> flags) {
    Write write = new Write(inode, handle, offset, data, flags);
    if (offset + write.length() < 0) {
      throw new FsException(Errno.EFBIG);
    }
    try {
      if (write.is(FileSystem.WriteFlag.APPEND)
          && !write.is(FileSystem.WriteFlag.THROUGH_PAGE_CACHE)) {
        appends.inTurn(wait, inode, offset, () -> write(wait, write));
      } else {
        write(wait, write);
      }
    } catch (FsException e) {
      synchronized (node) {
        inode.failedExtender = offset + write.length() > inode.kernelSize ? wait.caller.pid() : 0;
      }
      throw e;
    }
    if (write.is(FileSystem.WriteFlag.SYNC)) {
      fsync(wait, inode);
    }
  }

  private void write(Wait wait, Write write) {
    Inode inode = write.inode();
    // Whatever the kernel keeps needs a token, or nothing would ever tell it to let go.
    boolean paged = write.is(FileSystem.WriteFlag.THROUGH_PAGE_CACHE);
    boolean useLog = prepareToLog(wait, inode) && !node.config.sharedCache() && fitsExport(write);
    if (!paged && !node.kernel.can(KernelCache.Ability.MAP_DIRECT_FILES) && node.twins.has(inode)) {
      // Such a kernel has not written back the mapped pages, which would then land on this write.
      node.kernel.dropWrittenPages(inode, write.offset(), write.length());
    }
    Optional<HeldTokens.Pin> pin = useLog || paged ? pin(wait, write, paged) : Optional.empty();
    // The token has brought the file's latest state.
    boolean fits = pin.isPresent() && fitsExport(write);
    if (pin.isEmpty() || !(fits || paged)) {
      pin.ifPresent(unused -> tokens.unpin(inode, unused));
      writeThrough(wait, write);
      return;
    }
    long at;
    try {
      privileges.drop(wait, inode, write.is(FileSystem.WriteFlag.DROP_PRIVILEGES));
      at =
          log(
              inode,
              write.is(FileSystem.WriteFlag.APPEND) ? -1 : write.offset(),
              write.data(),
              pin.get());
    } finally {
      tokens.unpin(inode, pin.get());
    }
    dropOldPages(write, at, paged);
    if (!fits) {
      destageAll(wait, inode, requireNonNull(inode.writing)); // So that a refusal is this call's.
    }
  }

  /** Throws if the file's writes are being refused. Returns whether the log has room. */
  @CanIgnoreReturnValue
  boolean prepareToLog(Wait wait, Inode inode) {
    FsException failure;
    synchronized (node) {
      failure = node.writing(inode).failure;
    }
    if (failure != null) {
      throw failure;
    }
    return awaitRoom(wait);
  }

  private boolean fitsExport(Write write) {
    synchronized (node) {
      return node.room.allows(write.inode(), write.start(), write.length());
    }
  }

  private Optional<HeldTokens.Pin> pin(Wait wait, Write write, boolean paged) {
    Inode inode = write.inode();
    return tokens.withOrShared(
        wait,
        inode,
        TokenMode.TOKEN_WRITE,
        () ->
            write.is(FileSystem.WriteFlag.APPEND)
                ? Wire.blocksFrom(write.start())
                : Wire.blocksOf(write.start(), write.length()),
        !paged,
        blocks -> {
          node.check(write.handle());
          inode.kernelHasPages |= paged;
          return tokens.pin(inode, blocks);
        });
  }

  /** An offset of -1 is the end of the file. Returns where the bytes went. */
  @CanIgnoreReturnValue
  long log(Inode inode, long offset, ByteBuffer data, HeldTokens.Pin pin) {
    LoggedFile log = requireNonNull(inode.writing).log;
    ByteString path;
    synchronized (node) {
      path = log.summary() == null ? node.inMount(inode.path()) : null;
      node.room.logged(inode, offset < 0 ? inode.size() : offset, data.remaining());
    }
    synchronized (log) {
      if (path != null) {
        log.setPath(path.toByteArray());
      }
      long at = offset < 0 ? inode.size() : offset;
      log.write(at, data, Instant.now(), pin.claim());
      logged.inc(data.remaining());
      return at;
    }
  }

  private void dropOldPages(Write write, long at, boolean paged) {
    Inode inode = write.inode();
    synchronized (node) {
      wrote(write);
      if (paged) {
        node.twins.forget(inode, write.offset(), write.length());
        if (at != write.offset()) {
          node.kernel.dropAll(inode); // The kernel has put the bytes in the wrong place.
        }
      }
      if (paged || !inode.kernelHasPages) {
        return;
      }
      node.twins.outdate(inode, at, write.length());
    }
    node.kernel.dropWrittenPages(inode, at, write.length());
  }

  private static void wrote(Write write) {
    write.inode().kernelSize = Math.max(write.inode().kernelSize, write.offset() + write.length());
    write.inode().failedExtender = 0;
  }

  private void writeThrough(Wait wait, Write write) {
    Inode inode = write.inode();
    boolean dropSetId = write.is(FileSystem.WriteFlag.DROP_PRIVILEGES);
    if (!node.speaks(5)) {
      privileges.drop(wait, inode, dropSetId);
    }
    destager.destageIfShortOfRoom(wait, inode, write.length());
    WriteThrough.Builder through =
        WriteThrough.newBuilder()
            .setOffset(write.offset())
            .setAppend(write.is(FileSystem.WriteFlag.APPEND))
            .setDropPrivileges(dropSetId)
            .setData(ByteString.copyFrom(write.data().duplicate()));
    Reply reply =
        tokens.through(wait, inode, write.handle(), Calls.about(inode).setWriteThrough(through));
    synchronized (node) {
      node.writing(inode).changedOnServer = true;
      wrote(write);
      if (reply.hasWritten()) {
        node.inodes.update(inode, reply.getWritten());
      }
    }
    throughServer.inc(write.length());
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

  @CanIgnoreReturnValue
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
