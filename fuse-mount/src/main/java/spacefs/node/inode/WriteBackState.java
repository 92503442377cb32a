package spacefs.node.inode;

import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.locks.ReentrantLock;
import org.jspecify.annotations.Nullable;
import spacefs.core.FsException;
import spacefs.log.LoggedFile;

/** What a node keeps for a file that it has written. Thread-safe. */
public final class WriteBackState {
  private final LoggedFile log;
  private final ReentrantLock destageLock = new ReentrantLock(true);
  private final AtomicBoolean changedOnServer = new AtomicBoolean();
  private final AtomicInteger timesSetAside = new AtomicInteger();
  private volatile @Nullable FsException failure;
  private volatile boolean stuck;
  private volatile CompletableFuture<Boolean> reconciled = CompletableFuture.completedFuture(true);

  WriteBackState(LoggedFile log) {
    this.log = log;
  }

  public LoggedFile log() {
    return log;
  }

  /**
   * Held from taking a batch until it has left the log, and by whatever must not cross one. Fair,
   * so that a recall gets its turn during a long fsync.
   */
  public ReentrantLock destageLock() {
    return destageLock;
  }

  /** Why a destage failed. Writes are refused with it until all that was logged has got through. */
  public @Nullable FsException failure() {
    return failure;
  }

  /** Whether the latest try failed. */
  public boolean isStuck() {
    return stuck;
  }

  public void failed(FsException cause) {
    failure = cause;
    stuck = true;
  }

  public void progressed() {
    stuck = false;
    if (log.summary() == null) {
      failure = null;
    }
  }

  /** The server has changes that were never in the log, and may not have them on disk. */
  public void changedOnServer() {
    changedOnServer.set(true);
  }

  /** Returns whether there has been such a change since the last call. */
  public boolean takeChangeOnServer() {
    return changedOnServer.getAndSet(false);
  }

  /** How often logged writes had to be kept instead of applied. */
  public int timesSetAside() {
    return timesSetAside.get();
  }

  public void setAside() {
    timesSetAside.incrementAndGet();
  }

  /** Completes when logged writes from a lost session have been accepted or set aside. */
  public CompletableFuture<Boolean> reconciled() {
    return reconciled;
  }

  /** Returns false if that has already begun. The caller holds the node's lock. */
  public boolean beginReconciling() {
    boolean begins = reconciled.isDone();
    if (begins) {
      reconciled = new CompletableFuture<>();
    }
    return begins;
  }
}
