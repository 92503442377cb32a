package spacefs.core;

import com.google.common.util.concurrent.ThreadFactoryBuilder;
import java.time.Duration;
import java.util.concurrent.Executor;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.ScheduledExecutorService;
import java.util.concurrent.ThreadFactory;
import java.util.concurrent.ThreadPoolExecutor;
import java.util.concurrent.TimeUnit;
import org.slf4j.LoggerFactory;

/** Named daemon threads. */
public final class Threads {
  private Threads() {}

  public static ThreadFactory named(String name) {
    return new ThreadFactoryBuilder().setDaemon(true).setNameFormat(name + "-%d").build();
  }

  /** Runs each task on a new thread. */
  public static Executor each(String name) {
    ThreadFactory threads = named(name);
    return task -> threads.newThread(task).start();
  }

  /** Up to {@code threads} threads, which end when idle. The caller bounds what it queues. */
  public static ExecutorService pool(String name, int threads) {
    ThreadPoolExecutor pool =
        new ThreadPoolExecutor(
            threads, threads, 30, TimeUnit.SECONDS, new LinkedBlockingQueue<>(), named(name));
    pool.allowCoreThreadTimeOut(true);
    return pool;
  }

  /** Runs {@code task} for as long as {@code timer} lives. A run that fails is logged. */
  @SuppressWarnings("FutureReturnValueIgnored")
  public static void repeat(ScheduledExecutorService timer, Duration pause, Runnable task) {
    Runnable guarded =
        () -> {
          try {
            task.run();
          } catch (RuntimeException e) {
            if (!timer.isShutdown()) {
              LoggerFactory.getLogger(Threads.class).error("A background task failed", e);
            }
          }
        };
    timer.scheduleWithFixedDelay(guarded, pause.toNanos(), pause.toNanos(), TimeUnit.NANOSECONDS);
  }
}
