package spacefs.node.ops;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.util.concurrent.CompletableFuture;
import spacefs.core.Errno;
import spacefs.core.FsException;
import spacefs.node.inode.FileTables;
import spacefs.node.inode.Inode;
import spacefs.node.inode.OpenHandle;
import spacefs.node.inode.WriteBackState;
import spacefs.node.session.NodeLock;
import spacefs.node.session.Session;
import spacefs.node.session.Wait;
import spacefs.node.writeback.Destager;
import spacefs.rpc.Wire;

/** Makes a file's writes as durable as {@code close} and {@code fsync} promise. */
final class Syncs {
  private final NodeLock lock;
  private final Session session;
  private final FileTables files;
  private final Destager destager;
  private final ServerEdits edits;

  Syncs(Session session, FileTables files, Destager destager, ServerEdits edits) {
    lock = session.lock();
    this.session = session;
    this.files = files;
    this.destager = destager;
    this.edits = edits;
  }

  /** What {@code close} promises: the writes survive the daemon. */
  void save(Inode inode) {
    WriteBackState state = inode.writeBack();
    if (state != null && state.log().summary() != null) {
      state.log().save();
    }
  }

  void fsync(Wait wait, Inode inode) {
    synchronized (lock) {
      // A logged name needs syncs of its own, so where programs sync their files, calls are
      // quicker.
      Inode parent = inode.parent();
      if (parent != null && inode.isRegular() && !session.options().fsyncToLog()) {
        parent.endDelegation();
      }
    }
    WriteBackState state = inode.writeBack();
    if (state != null) {
      int setAside = state.timesSetAside();
      syncWritten(wait, inode, state);
      if (hasLostWrites(inode) || setAside != state.timesSetAside()) {
        throw new FsException(Errno.EIO, "the writes were not applied");
      }
    } else if (!session.options().fsyncToLog() || !inode.isRegular()) {
      edits.sync(wait, inode, false);
    } else if (files.changes().count() > 0) {
      files.log().sync();
    }
    session.unsynced().report(inode.id());
  }

  private void syncWritten(Wait wait, Inode inode, WriteBackState state) {
    boolean changedOnServer = state.takeChangeOnServer();
    try {
      if (session.options().fsyncToLog() && state.failure() == null) {
        state.log().save();
        files.log().sync();
      } else {
        // A destage syncs the whole file, and without one the file's attributes still need it.
        changedOnServer = !destageAll(wait, inode, state) && !hasLostWrites(inode);
      }
      if (changedOnServer) {
        edits.sync(wait, inode, false);
      }
    } catch (FsException e) {
      state.changedOnServer();
      throw e;
    }
  }

  @CanIgnoreReturnValue
  boolean destageAll(Wait wait, Inode inode, WriteBackState state) {
    boolean any = false;
    for (long seen = 0; seen != session.welcome().getSession(); ) {
      CompletableFuture<?> reconciled;
      synchronized (lock) {
        seen = session.welcome().getSession();
        reconciled = state.reconciled();
      }
      wait.await(reconciled);
      any = destager.destage(wait, inode, Wire.WHOLE_FILE);
    }
    return any;
  }

  private boolean hasLostWrites(Inode inode) {
    return files.handles().any(inode, OpenHandle::hasLostWrites);
  }
}
