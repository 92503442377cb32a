package spacefs.runtime;

import com.google.common.util.concurrent.Uninterruptibles;
import java.time.Instant;
import java.util.List;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.Executor;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Future;
import java.util.concurrent.ScheduledExecutorService;
import java.util.concurrent.ScheduledThreadPoolExecutor;
import java.util.concurrent.ThreadFactory;
import java.util.concurrent.ThreadPoolExecutor;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.TimeoutException;
import java.util.concurrent.locks.Lock;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import spacefs.core.Threads;

/** The machine's own clocks and threads. */
public final class SystemScheduler implements Scheduler {
  private static final Logger LOG = LoggerFactory.getLogger(SystemScheduler.class);
  private static final int EX_SOFTWARE = 70;
  private static final BootClock CLOCK = BootClock.system();
  private static final long ORIGIN_NANOS = CLOCK.nanos() - TimeUnit.DAYS.toNanos(1);

  private final Runnable prepareThread;
  private final ScheduledExecutorService timer;
  private final List<ExecutorService> pools = new CopyOnWriteArrayList<>();

  /**
   * {@code name} is that of the timer's thread. Each new thread first runs {@code prepareThread}.
   */
  public SystemScheduler(String name, Runnable prepareThread) {
    this.prepareThread = prepareThread;
    timer =
        new ScheduledThreadPoolExecutor(1, threads(name), new ThreadPoolExecutor.DiscardPolicy());
    pools.add(timer);
  }

  private ThreadFactory threads(String name) {
    ThreadFactory named = Threads.named(name);
    return task ->
        named.newThread(
            () -> {
              prepareThread.run();
              task.run();
            });
  }

  @Override
  public long nanos() {
    return CLOCK.nanos() - ORIGIN_NANOS;
  }

  @Override
  public Instant wallTime() {
    return Instant.now();
  }

  @Override
  public Executor pool(String name, int threads) {
    ThreadPoolExecutor pool = (ThreadPoolExecutor) Threads.pool(name, threads);
    pool.setThreadFactory(threads(name));
    pool.setRejectedExecutionHandler(new ThreadPoolExecutor.DiscardPolicy());
    pools.add(pool);
    return pool;
  }

  @Override
  @SuppressWarnings("FutureReturnValueIgnored")
  public void schedule(long delayNanos, Runnable task) {
    timer.schedule(
        () -> {
          try {
            task.run();
          } catch (RuntimeException e) {
            halt(e);
          }
        },
        delayNanos,
        TimeUnit.NANOSECONDS);
  }

  @Override
  public boolean poll(Future<?> future, long millis) {
    try {
      Uninterruptibles.getUninterruptibly(future, millis, TimeUnit.MILLISECONDS);
    } catch (ExecutionException | TimeoutException e) {
      return future.isDone();
    }
    return true;
  }

  @Override
  public boolean tryLock(Lock lock, long millis) {
    return Uninterruptibles.tryLockUninterruptibly(lock, millis, TimeUnit.MILLISECONDS);
  }

  @Override
  public void sleep(long nanos) {
    Uninterruptibles.sleepUninterruptibly(nanos, TimeUnit.NANOSECONDS);
  }

  @Override
  public void halt(RuntimeException cause) {
    if (!timer.isShutdown()) {
      LOG.error(
          "Stopping, because of a fault in spacefs itself; start it again, and it recovers from its state directory",
          cause);
      Runtime.getRuntime().halt(EX_SOFTWARE);
    }
  }

  @Override
  public void close() {
    pools.forEach(ExecutorService::shutdownNow);
  }
}
