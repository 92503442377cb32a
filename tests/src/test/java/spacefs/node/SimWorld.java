package spacefs.node;

import java.util.Arrays;
import java.util.Comparator;
import java.util.PriorityQueue;
import java.util.Random;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Semaphore;
import java.util.concurrent.TimeUnit;
import java.util.function.BooleanSupplier;
import spacefs.core.Threads;

/**
 * Virtual time and one seeded source of chance. Code that waits gets a real thread, but only one
 * thread runs at a time, and only at an event; so a seed always gives the same run.
 */
final class SimWorld {
  private static final ExecutorService THREADS =
      Executors.newCachedThreadPool(Threads.named("simulated"));

  /** Unwinds a thread of a process that has died. */
  static final class Killed extends Error {
    private static final long serialVersionUID = 1L;

    Killed() {
      super(null, null, false, false);
    }
  }

  /** A task that may wait. */
  final class Fiber {
    private final Semaphore turn = new Semaphore(0);
    private long wait;

    /** Runs it until it next waits, if it is still in the wait with that number. */
    void resume(long ofWait) {
      if (ofWait == wait) {
        wait++;
        current = this;
        turn.release();
        loopsTurn.acquireUninterruptibly();
        current = null;
      }
    }

    long waitNumber() {
      return wait;
    }

    void suspend() {
      loopsTurn.release();
      turn.acquireUninterruptibly();
    }
  }

  private record Event(long atNanos, long order, Runnable action) {}

  final Random random;
  private final PriorityQueue<Event> events =
      new PriorityQueue<>(Comparator.comparingLong(Event::atNanos).thenComparingLong(Event::order));
  private final Semaphore loopsTurn = new Semaphore(0);
  private long now;
  private long order;
  private Fiber current;
  private Throwable failure;
  private boolean calm;

  SimWorld(long seed) {
    random = new Random(seed * 0x9E3779B97F4A7C15L);
  }

  long now() {
    return now;
  }

  /** Counts the events so far, and so orders what happens at one instant. */
  long moment() {
    return ++order;
  }

  /** Null in an event, which must not wait. */
  Fiber current() {
    return current;
  }

  boolean isCalm() {
    return calm;
  }

  /** From now on nothing breaks, and no message is late. */
  void calmDown() {
    calm = true;
  }

  void after(long nanos, Runnable action) {
    events.add(new Event(now + Math.max(0, nanos), ++order, action));
  }

  /** The fiber does not run until it is resumed. */
  Fiber newFiber(Runnable task) {
    Fiber fiber = new Fiber();
    THREADS.execute(
        () -> {
          fiber.turn.acquireUninterruptibly();
          try {
            task.run();
          } catch (Killed expected) {
            // Its process is gone.
          } catch (RuntimeException | Error e) {
            fail(e);
          } finally {
            loopsTurn.release();
          }
        });
    return fiber;
  }

  void fail(Throwable cause) {
    failure = failure == null ? cause : failure;
  }

  /** The shipped code catches some failures, so a broken invariant is noted, and not thrown. */
  void require(boolean holds, String invariant, Object... details) {
    if (!holds) {
      fail(
          new AssertionError(
              "%s is broken at %.3f s: %s"
                  .formatted(invariant, now / 1e9, Arrays.toString(details))));
    }
  }

  /** Returns false if time ran out first. */
  boolean runUntil(long limitNanos, BooleanSupplier done, Runnable afterEachEvent) {
    while (!done.getAsBoolean() && !events.isEmpty() && events.peek().atNanos() <= limitNanos) {
      Event event = events.remove();
      now = event.atNanos();
      event.action().run();
      afterEachEvent.run();
      throwIfBroken();
    }
    return done.getAsBoolean();
  }

  void throwIfBroken() {
    if (failure != null) {
      throw new AssertionError(failure.toString(), failure);
    }
  }

  /** Most messages are quick, and some very late. */
  long latency() {
    return !calm && random.nextInt(150) == 0 ? upTo(1500) : upTo(10);
  }

  long upTo(long limitMillis) {
    return 1 + (long) (random.nextDouble() * millis(limitMillis));
  }

  static long millis(long count) {
    return TimeUnit.MILLISECONDS.toNanos(count);
  }
}
