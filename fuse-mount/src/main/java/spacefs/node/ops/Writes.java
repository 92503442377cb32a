package spacefs.node.ops;

import static java.util.Objects.requireNonNull;

import com.codahale.metrics.Counter;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import com.google.protobuf.ByteString;
import java.nio.ByteBuffer;
import java.util.Optional;
import java.util.Set;
import java.util.function.LongPredicate;
import spacefs.core.Errno;
import spacefs.core.FsException;
import spacefs.log.LoggedFile;
import spacefs.node.coherence.Requests;
import spacefs.node.coherence.Tokens;
import spacefs.node.inode.FileTables;
import spacefs.node.inode.HeldTokens;
import spacefs.node.inode.Inode;
import spacefs.node.kernelcache.KernelCaches;
import spacefs.node.session.NodeLock;
import spacefs.node.session.Session;
import spacefs.node.session.Wait;
import spacefs.node.writeback.Destager;
import spacefs.node.writeback.LogRoom;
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
public final class Writes {
  /** Stands for the end of the file, as an offset to log at. */
  private static final long AT_END = Long.MIN_VALUE;

  private final NodeLock lock;
  private final Session session;
  private final FileTables files;
  private final KernelCaches kernel;
  private final Tokens tokens;
  private final Destager destager;
  private final Syncs syncs;
  private final Privileges privileges;
  private final LogRoom room;
  private final AppendOrder appends;
  private final Counter logged;
  private final Counter throughServer;

  Writes(
      Session session,
      FileTables files,
      KernelCaches kernel,
      Tokens tokens,
      Destager destager,
      Syncs syncs,
      Privileges privileges,
      LogRoom room) {
    lock = session.lock();
    this.session = session;
    this.files = files;
    this.kernel = kernel;
    this.tokens = tokens;
    this.destager = destager;
    this.syncs = syncs;
    this.privileges = privileges;
    appends = new AppendOrder(session);
    this.room = room;
    logged = session.metrics().counter("write.logged.bytes");
    throughServer = session.metrics().counter("write.shared.bytes");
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
      if (write.is(FileSystem.WriteFlag.DIRECT)) {
        synchronized (lock) {
          inode.kernel().failedToWriteUpTo(offset + write.length(), wait.caller().pid());
        }
      }
      throw e;
    }
    if (write.is(FileSystem.WriteFlag.SYNC)) {
      syncs.fsync(wait, inode);
    }
  }

  private void write(Wait wait, Write write) {
    Inode inode = write.inode();
    // Whatever the kernel keeps needs a token, or nothing would ever tell it to let go.
    boolean paged = write.is(FileSystem.WriteFlag.THROUGH_PAGE_CACHE);
    boolean useLog =
        prepareToLog(wait, inode) && !session.options().sharedCache() && fitsExport(write);
    if (!paged && !kernel.can(KernelCache.Ability.MAP_DIRECT_FILES) && kernel.twins().has(inode)) {
      // Such a kernel has not written back the mapped pages, which would then land on this write.
      kernel.inodes().dropWrittenPages(inode, write.offset(), write.length());
    }
    Optional<HeldTokens.Pin> pin = useLog || paged ? pin(wait, write, paged) : Optional.empty();
    // The token has brought the file's latest state.
    boolean fits = pin.isPresent() && fitsExport(write);
    if (pin.isEmpty() || !(fits || paged)) {
      pin.ifPresent(held -> tokens.unpin(inode, held));
      writeThrough(wait, write);
      return;
    }
    long at;
    try {
      privileges.drop(wait, inode, write.is(FileSystem.WriteFlag.DROP_PRIVILEGES));
      at =
          log(
              inode,
              write.is(FileSystem.WriteFlag.APPEND) ? AT_END : write.offset(),
              write.data(),
              pin.get(),
              start -> {
                kernel.twins().outdate(inode, start, write.length());
                return true;
              });
    } finally {
      tokens.unpin(inode, pin.get());
    }
    dropOldPages(write, at, paged);
    if (!fits) {
      syncs.destageAll(
          wait, inode, requireNonNull(inode.writeBack())); // So that a refusal is this call's.
    }
  }

  /** Throws if the file's writes are being refused. Returns whether the log has room. */
  @CanIgnoreReturnValue
  boolean prepareToLog(Wait wait, Inode inode) {
    FsException failure = files.dirty().stateOf(inode).failure();
    if (failure != null) {
      throw failure;
    }
    return room.awaitForWrite(wait);
  }

  private boolean fitsExport(Write write) {
    return files.room().allows(write.inode(), write.start(), write.length());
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
          files.handles().check(write.handle());
          if (paged) {
            inode.kernel().gavePages();
          }
          return tokens.pin(inode, blocks);
        });
  }

  /**
   * Logs bytes, and returns where they went.
   *
   * @param proceed is asked with that place, in one step with the write; if it refuses, the result
   *     is -1
   */
  @CanIgnoreReturnValue
  public long log(
      Inode inode, long offset, ByteBuffer data, HeldTokens.Pin pin, LongPredicate proceed) {
    LoggedFile log = requireNonNull(inode.writeBack()).log();
    ByteString path;
    synchronized (lock) {
      path = log.summary() == null ? session.options().inMount(inode.path()) : null;
      files.room().logged(inode, offset == AT_END ? inode.size() : offset, data.remaining());
    }
    synchronized (log) {
      if (path != null) {
        log.setPath(path.toByteArray());
      }
      long at = offset == AT_END ? inode.size() : offset;
      if (!proceed.test(at)) {
        return -1;
      }
      log.write(at, data, session.scheduler().wallTime(), pin.claim());
      logged.inc(data.remaining());
      return at;
    }
  }

  private void dropOldPages(Write write, long at, boolean paged) {
    Inode inode = write.inode();
    synchronized (lock) {
      inode.kernel().wroteUpTo(write.offset() + write.length());
      if (paged) {
        kernel.twins().forget(inode, write.offset(), write.length());
        if (at != write.offset()) {
          kernel.inodes().dropAll(inode); // The kernel has put the bytes in the wrong place.
        }
      }
      if (paged || !inode.kernel().hasPages()) {
        return;
      }
    }
    kernel.inodes().dropWrittenPages(inode, at, write.length());
  }

  private void writeThrough(Wait wait, Write write) {
    Inode inode = write.inode();
    boolean dropSetId = write.is(FileSystem.WriteFlag.DROP_PRIVILEGES);
    if (!session.speaks(Wire.POSIX_PROTOCOL)) {
      privileges.drop(wait, inode, dropSetId);
    } else if (dropSetId) {
      privileges.dropForeignSetgid(wait, inode);
    }
    destager.destageIfShortOfRoom(wait, inode, write.length());
    WriteThrough.Builder through =
        WriteThrough.newBuilder()
            .setOffset(write.offset())
            .setAppend(write.is(FileSystem.WriteFlag.APPEND))
            .setDropPrivileges(dropSetId)
            .setData(ByteString.copyFrom(write.data().duplicate()));
    Reply reply =
        tokens.through(wait, inode, write.handle(), Requests.about(inode).setWriteThrough(through));
    synchronized (lock) {
      files.dirty().stateOf(inode).changedOnServer();
      inode.kernel().wroteUpTo(write.offset() + write.length());
      if (reply.hasWritten()) {
        files.inodes().update(inode, reply.getWritten());
      }
    }
    throughServer.inc(write.length());
  }
}
