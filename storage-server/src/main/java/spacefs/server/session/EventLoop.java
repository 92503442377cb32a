package spacefs.server.session;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import com.google.errorprone.annotations.concurrent.GuardedBy;
import java.time.Duration;
import java.time.Instant;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Executor;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.Supplier;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import spacefs.core.Errno;
import spacefs.core.FsException;
import spacefs.runtime.Scheduler;

/**
 * The server's threads. Names, attributes, tokens and locks change on one thread, one event at a
 * time, and no event waits for a node. File contents move on a pool, which takes the loop's lock
 * just to look at or update that state.
 */
public final class EventLoop implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(EventLoop.class);
  private static final int IO_THREADS = 16;

  private static final long STOP_MILLIS = 30_000;

  private final Scheduler scheduler;
  private final Executor events;
  private final Executor io;
  private final Runnable afterEachEvent;

  /** Counts the work on the pool, and one more until the loop is closing. */
  private final AtomicInteger working = new AtomicInteger(1);

  private final CompletableFuture<Boolean> idle = new CompletableFuture<>();
  private volatile boolean closing;

  @GuardedBy("this")
  private boolean closed;

  public EventLoop(Scheduler scheduler, Runnable afterEachEvent) {
    this.scheduler = scheduler;
    this.afterEachEvent = afterEachEvent;
    events = scheduler.pool("events", 1);
    io = scheduler.pool("io", IO_THREADS);
  }

  public long nanos() {
    return scheduler.nanos();
  }

  public Instant wallTime() {
    return scheduler.wallTime();
  }

  public void post(Runnable event) {
    events.execute(() -> run(event));
  }

  void postAfter(Duration delay, Runnable event) {
    scheduler.schedule(delay.toNanos(), () -> post(event));
  }

  public void repeat(Duration pause, Runnable event) {
    postAfter(
        pause,
        () -> {
          try {
            event.run();
          } finally {
            repeat(pause, event);
          }
        });
  }

  public void offload(Runnable work) {
    working.incrementAndGet();
    if (closing) {
      endWork();
      return;
    }
    io.execute(
        () -> {
          try {
            work.run();
          } finally {
            endWork();
          }
        });
  }

  private void endWork() {
    if (working.decrementAndGet() == 0) {
      idle.complete(true);
    }
  }

  /** Runs an event on the calling thread. */
  public synchronized void run(Runnable event) {
    try {
      if (!closed) {
        event.run();
        afterEachEvent.run();
      }
    } catch (FsException e) {
      LOG.error("An event failed", e);
    } catch (RuntimeException e) {
      scheduler.halt(e); // Half of it may have been applied.
    }
  }

  @CanIgnoreReturnValue
  public synchronized <T> T locked(Supplier<T> action) {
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
  public void lockedRun(Runnable action) {
    locked(
        () -> {
          action.run();
          return true;
        });
  }

  @Override
  public void close() {
    closing = true;
    endWork();
    if (!scheduler.poll(idle, STOP_MILLIS)) {
      LOG.warn("Stopping with writes still in progress; their nodes will send them again");
    }
    synchronized (this) {
      closed = true;
    }
    scheduler.close();
  }
}
