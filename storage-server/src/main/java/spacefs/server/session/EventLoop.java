package spacefs.server.session;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import com.google.errorprone.annotations.concurrent.GuardedBy;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayDeque;
import java.util.Queue;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Executor;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.locks.Lock;
import java.util.concurrent.locks.ReentrantLock;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import spacefs.core.Errno;
import spacefs.core.FsException;
import spacefs.runtime.Scheduler;

/**
 * The server's threads. Names, attributes, tokens and locks change under one lock, in events that
 * start in the order in which they were posted, and no event waits for a node. An event steps
 * {@link #outside} the lock for a call on the export's disk, and another thread goes on with the
 * queue meanwhile. File contents move on a pool, which takes the lock just to look at or update
 * that state.
 */
public final class EventLoop implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(EventLoop.class);
  private static final int IO_THREADS = 16;
  private static final int EVENT_THREADS = 32;

  private static final long STOP_MILLIS = 30_000;

  private final Scheduler scheduler;
  private final Executor events;
  private final Executor io;
  private final Runnable afterEachEvent;

  /** Counts the work on the pool, and one more until the loop is closing. */
  private final AtomicInteger working = new AtomicInteger(1);

  private final CompletableFuture<Boolean> idle = new CompletableFuture<>();
  private volatile boolean closing;

  private final ReentrantLock lock = new ReentrantLock();

  @GuardedBy("lock")
  private boolean closed;

  @GuardedBy("lock")
  private int eventsOutside;

  @GuardedBy("queue")
  private final Queue<Runnable> queue = new ArrayDeque<>();

  /** Whether a thread is taking events from the queue, or has been asked to. */
  @GuardedBy("queue")
  private boolean draining;

  @GuardedBy("queue")
  private @Nullable Thread drainer;

  public EventLoop(Scheduler scheduler, Runnable afterEachEvent) {
    this.scheduler = scheduler;
    this.afterEachEvent = afterEachEvent;
    events = scheduler.pool("events", EVENT_THREADS);
    io = scheduler.pool("io", IO_THREADS);
  }

  public long nanos() {
    return scheduler.nanos();
  }

  public Instant wallTime() {
    return scheduler.wallTime();
  }

  public boolean isClosing() {
    return closing;
  }

  public void post(Runnable event) {
    synchronized (queue) {
      queue.add(event);
      callDrainer();
    }
  }

  @GuardedBy("queue")
  private void callDrainer() {
    if (!draining && !queue.isEmpty()) {
      draining = true;
      events.execute(this::drain);
    }
  }

  private void drain() {
    synchronized (queue) {
      drainer = Thread.currentThread();
    }
    for (Runnable event = next(); event != null; event = next()) {
      run(event);
    }
  }

  private @Nullable Runnable next() {
    synchronized (queue) {
      if (drainer != Thread.currentThread()) {
        return null;
      }
      if (queue.isEmpty()) {
        draining = false;
        drainer = null;
      }
      return queue.poll();
    }
  }

  /**
   * Runs a disk call in the middle of an event, without the lock. Any other event may run
   * meanwhile. It keeps the lock in an event within an event, and if no thread would be left for
   * the queue.
   */
  @SuppressWarnings("GuardedBy") // The event holds the lock.
  void outside(Runnable diskCall) {
    if (lock.getHoldCount() != 1 || eventsOutside >= EVENT_THREADS - 1 || closing) {
      diskCall.run();
      return;
    }
    eventsOutside++;
    working.incrementAndGet();
    synchronized (queue) {
      if (drainer == Thread.currentThread()) {
        draining = false;
        drainer = null;
        callDrainer();
      }
    }
    lock.unlock();
    try {
      diskCall.run();
    } finally {
      lock.lock();
      eventsOutside--;
      endWork();
      synchronized (queue) {
        if (!draining) {
          draining = true;
          drainer = Thread.currentThread();
        }
      }
    }
    requireOpen();
  }

  @GuardedBy("lock")
  private void requireOpen() {
    if (closed) {
      throw new FsException(Errno.ENOTCONN, "the server is stopping");
    }
  }

  /** Holds back every event while the server is being put together. */
  public Lock lock() {
    return lock;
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
  public void run(Runnable event) {
    lock.lock();
    try {
      if (!closed) {
        event.run();
        afterEachEvent.run();
      }
    } catch (FsException e) {
      LOG.error("An event failed", e);
    } catch (RuntimeException e) {
      scheduler.halt(e); // Half of it may have been applied.
    } finally {
      lock.unlock();
    }
  }

  @CanIgnoreReturnValue
  public <T> T locked(Supplier<T> action) {
    lock.lock();
    try {
      requireOpen();
      try {
        return action.get();
      } finally {
        afterEachEvent.run();
      }
    } finally {
      lock.unlock();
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
    lock.lock();
    try {
      closed = true;
    } finally {
      lock.unlock();
    }
    scheduler.close();
  }
}
