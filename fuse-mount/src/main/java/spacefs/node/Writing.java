package spacefs.node;

import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.locks.ReentrantLock;
import org.jspecify.annotations.Nullable;
import spacefs.core.FsException;
import spacefs.log.LoggedFile;

/** What a node keeps for a file that it has written. */
final class Writing {
  final LoggedFile log;

  /**
   * Held from taking a batch until it has left the log, and by whatever must not cross one. Fair,
   * so that a recall gets its turn during a long fsync.
   */
  final ReentrantLock destage = new ReentrantLock(true);

  /** Why a destage failed. Writes are refused with it until all that was logged has got through. */
  volatile @Nullable FsException failure;

  /** Whether the latest try failed. */
  volatile boolean stuck;

  /** The server has changes that were never in the log, and may not have them on disk. */
  volatile boolean changedOnServer;

  /** How often logged writes had to be kept instead of applied. */
  final AtomicInteger timesSetAside = new AtomicInteger();

  /** Completes when logged writes from a lost session have been accepted or set aside. */
  CompletableFuture<Boolean> settled = CompletableFuture.completedFuture(true);

  Writing(LoggedFile log) {
    this.log = log;
  }

  void failed(FsException cause) {
    failure = cause;
    stuck = true;
  }

  void progressed() {
    stuck = false;
    if (log.summary() == null) {
      failure = null;
    }
  }
}
