package spacefs.node.session;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.locks.Lock;
import org.jspecify.annotations.Nullable;
import spacefs.core.Errno;
import spacefs.core.FsException;
import spacefs.node.blocks.BlockReader;
import spacefs.runtime.Scheduler;
import spacefs.vfs.Caller;

/**
 * How one call waits: through any signal but a fatal one, and for the server unless the mount is
 * soft.
 */
public final class Wait implements BlockReader.Waiter {
  private static final long POLL_MILLIS = 100;

  private final Caller caller;
  private final Scheduler scheduler;
  private final ServerLink link;
  private final @Nullable Duration softTimeout;
  private final long startedAt;

  Wait(Caller caller, Scheduler scheduler, ServerLink link, @Nullable Duration softTimeout) {
    this.caller = caller;
    this.scheduler = scheduler;
    this.link = link;
    this.softTimeout = softTimeout;
    startedAt = softTimeout == null ? 0 : scheduler.nanos();
  }

  public Caller caller() {
    return caller;
  }

  @CanIgnoreReturnValue
  @Override
  public <T> T await(CompletableFuture<T> future) {
    while (!scheduler.poll(future, POLL_MILLIS)) {
      check();
    }
    try {
      return future.join();
    } catch (CompletionException e) {
      throw e.getCause() instanceof RuntimeException cause ? cause : e;
    }
  }

  public void lock(Lock lock) {
    while (!scheduler.tryLock(lock, POLL_MILLIS)) {
      check();
    }
  }

  public void pause(long millis) {
    scheduler.sleep(TimeUnit.MILLISECONDS.toNanos(millis));
    check();
  }

  /** Throws if the call should wait no longer. */
  public void check() {
    if (caller.killed()) {
      throw new FsException(Errno.EINTR);
    }
    link.checkUsable();
    if (softTimeout != null
        && Math.min(scheduler.nanos() - startedAt, link.silentNanos()) >= softTimeout.toNanos()) {
      throw new FsException(Errno.ETIMEDOUT, "the server does not answer");
    }
  }
}
