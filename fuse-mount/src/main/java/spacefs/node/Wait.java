package spacefs.node;

import com.google.common.util.concurrent.Uninterruptibles;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.Future;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.TimeoutException;
import java.util.concurrent.locks.Lock;
import org.jspecify.annotations.Nullable;
import spacefs.core.Errno;
import spacefs.core.FsException;
import spacefs.node.blocks.BlockReader;
import spacefs.vfs.Caller;

/**
 * How one call waits: through any signal but a fatal one, and for the server unless the mount is
 * soft.
 */
final class Wait implements BlockReader.Waiter {
  private static final long POLL_MILLIS = 100;

  final Caller caller;
  private final ServerLink link;
  private final @Nullable Duration softTimeout;
  private final long startedAt = NodeState.now();

  Wait(Caller caller, ServerLink link, @Nullable Duration softTimeout) {
    this.caller = caller;
    this.link = link;
    this.softTimeout = softTimeout;
  }

  @CanIgnoreReturnValue
  @Override
  public <T> T await(CompletableFuture<T> future) {
    while (!poll(future, POLL_MILLIS)) {
      check();
    }
    try {
      return future.join();
    } catch (CompletionException e) {
      throw e.getCause() instanceof RuntimeException cause ? cause : e;
    }
  }

  /** Returns whether the future is done, after at most that long. */
  @CanIgnoreReturnValue
  static boolean poll(Future<?> future, long millis) {
    try {
      Uninterruptibles.getUninterruptibly(future, millis, TimeUnit.MILLISECONDS);
    } catch (ExecutionException | TimeoutException e) {
      return future.isDone();
    }
    return true;
  }

  void lock(Lock lock) {
    while (!Uninterruptibles.tryLockUninterruptibly(lock, POLL_MILLIS, TimeUnit.MILLISECONDS)) {
      check();
    }
  }

  void pause(long millis) {
    Uninterruptibles.sleepUninterruptibly(millis, TimeUnit.MILLISECONDS);
    check();
  }

  /** Throws if the call should wait no longer. */
  void check() {
    if (caller.killed()) {
      throw new FsException(Errno.EINTR);
    }
    link.checkUsable();
    if (softTimeout != null
        && Math.min(NodeState.now() - startedAt, link.silentNanos()) >= softTimeout.toNanos()) {
      throw new FsException(Errno.ETIMEDOUT, "the server does not answer");
    }
  }
}
