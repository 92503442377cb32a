package spacefs.runtime;

import java.time.Instant;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Executor;
import java.util.concurrent.Future;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.locks.Lock;

/**
 * Time, threads and waiting. A node or a server uses no others, so a simulation can supply them
 * all.
 */
public interface Scheduler extends AutoCloseable {
  CompletableFuture<?> DONE = CompletableFuture.completedFuture(true);

  /** Monotonic, and well above zero. */
  long nanos();

  Instant wallTime();

  /** For tasks that may wait. The caller bounds what it queues. */
  Executor pool(String name, int threads);

  /** Runs a task that does not wait. */
  void schedule(long delayNanos, Runnable task);

  /** Returns whether the future is done, after at most that long. */
  boolean poll(Future<?> future, long millis);

  boolean tryLock(Lock lock, long millis);

  void sleep(long nanos);

  /**
   * Ends the process, because its state is in doubt. The next start recovers from what is on disk.
   */
  void halt(RuntimeException cause);

  /** Stops the threads. Later tasks are dropped. */
  @Override
  void close();

  /** Waits for as long as it takes. The future's outcome is of no interest. */
  public default void join(Future<?> future) {
    while (!poll(future, 60_000)) {}
  }

  /** Completes with {@code work}, or after that long. */
  public default CompletableFuture<?> atMost(CompletableFuture<?> work, long millis) {
    CompletableFuture<Boolean> result = work.thenApply(done -> true);
    if (!result.isDone()) {
      schedule(TimeUnit.MILLISECONDS.toNanos(millis), () -> result.complete(false));
    }
    return result;
  }
}
