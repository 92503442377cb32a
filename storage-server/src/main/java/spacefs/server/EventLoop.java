package spacefs.server;

import com.google.common.util.concurrent.Uninterruptibles;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.time.Duration;
import java.util.concurrent.ScheduledThreadPoolExecutor;
import java.util.concurrent.ThreadFactory;
import java.util.concurrent.ThreadPoolExecutor;
import java.util.concurrent.TimeUnit;
import java.util.function.Supplier;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import spacefs.core.Errno;
import spacefs.core.FsException;
import spacefs.core.Threads;
import spacefs.server.posix.Identity;

/**
 * The server's threads. Names, attributes, tokens and locks change on one thread, one event at a
 * time, and no event waits for a node. File contents move on a pool, which takes the loop's lock
 * just to look at or update that state.
 */
final class EventLoop implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(EventLoop.class);
  private static final int IO_THREADS = 16;

  private final ScheduledThreadPoolExecutor events =
      new ScheduledThreadPoolExecutor(1, threads("events"));
  private final ThreadPoolExecutor io = (ThreadPoolExecutor) Threads.pool("io", IO_THREADS);
  private final Runnable afterEachEvent;
  private boolean closed;

  EventLoop(Runnable afterEachEvent) {
    this.afterEachEvent = afterEachEvent;
    io.setThreadFactory(threads("io"));
    io.setRejectedExecutionHandler(new ThreadPoolExecutor.DiscardPolicy());
    events.setRejectedExecutionHandler(new ThreadPoolExecutor.DiscardPolicy());
  }

  private static ThreadFactory threads(String name) {
    ThreadFactory named = Threads.named(name);
    return task ->
        named.newThread(
            () -> {
              Identity.prepareThread();
              task.run();
            });
  }

  void post(Runnable event) {
    events.execute(() -> run(event));
  }

  @SuppressWarnings("FutureReturnValueIgnored")
  void postAfter(Duration delay, Runnable event) {
    events.schedule(() -> run(event), delay.toNanos(), TimeUnit.NANOSECONDS);
  }

  void repeat(Duration pause, Runnable event) {
    Threads.repeat(events, pause, () -> run(event));
  }

  void offload(Runnable work) {
    io.execute(work);
  }

  /** Runs an event on the calling thread. */
  synchronized void run(Runnable event) {
    try {
      if (!closed) {
        event.run();
        afterEachEvent.run();
      }
    } catch (RuntimeException e) {
      LOG.error("An event failed", e);
    }
  }

  @CanIgnoreReturnValue
  synchronized <T> T locked(Supplier<T> action) {
    if (closed) {
      throw new FsException(Errno.ENOTCONN, "the server is stopping");
    }
    try {
      return action.get();
    } finally {
      afterEachEvent.run();
    }
  }

  /** As {@link #locked}, for an action with no result. */
  void lockedRun(Runnable action) {
    locked(
        () -> {
          action.run();
          return true;
        });
  }

  @Override
  public void close() {
    io.shutdown();
    if (!Uninterruptibles.awaitTerminationUninterruptibly(io, Duration.ofSeconds(30))) {
      LOG.warn("Stopping with writes still in progress; their nodes will send them again");
    }
    synchronized (this) {
      closed = true;
    }
    events.shutdownNow();
  }
}
