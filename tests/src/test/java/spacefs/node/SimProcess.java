package spacefs.node;

import java.time.Instant;
import java.util.ArrayDeque;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Queue;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Executor;
import java.util.concurrent.Future;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.locks.Lock;
import java.util.function.Consumer;
import spacefs.runtime.Scheduler;

/** One run of a daemon: its clock, which drifts, and its threads, which can be frozen or killed. */
final class SimProcess implements Scheduler {
  private static final Instant EPOCH = Instant.parse("2001-01-01T00:00:00Z");
  private static final long LOCK_POLL_NANOS = SimWorld.millis(5);

  private final SimWorld world;
  private final boolean tasksWait;
  private final double rate;
  private final Set<SimWorld.Fiber> waiting = new LinkedHashSet<>();
  private final Queue<Runnable> whileFrozen = new ArrayDeque<>();
  private Runnable beforeWaiting = () -> {};
  private boolean frozen;
  private boolean dead;

  /** Tasks that never wait need no threads. */
  SimProcess(SimWorld world, boolean tasksWait) {
    this.world = world;
    this.tasksWait = tasksWait;
    rate = 0.97 + 0.06 * world.random.nextDouble();
  }

  void beforeWaiting(Runnable check) {
    beforeWaiting = check;
  }

  boolean isDead() {
    return dead;
  }

  /** Runs an event of this process now, or when it thaws. */
  void run(Runnable event) {
    if (frozen && !dead) {
      whileFrozen.add(event);
    } else if (!dead) {
      event.run();
    }
  }

  void freeze(long nanos) {
    if (!frozen) {
      frozen = true;
      world.after(nanos, this::thaw);
    }
  }

  private void thaw() {
    frozen = false;
    while (!whileFrozen.isEmpty()) {
      run(whileFrozen.remove());
    }
  }

  /** Must be called from an event. */
  void kill() {
    dead = true;
    List.copyOf(waiting).forEach(fiber -> fiber.resume(fiber.waitNumber()));
  }

  void spawn(Runnable task) {
    later(world.random.nextInt(200_000), () -> world.newFiber(task).resume(0));
  }

  private void later(long nanos, Runnable event) {
    world.after(nanos, () -> run(event));
  }

  @Override
  public long nanos() {
    return TimeUnit.DAYS.toNanos(1) + (long) (world.now() * rate);
  }

  @Override
  public Instant wallTime() {
    return EPOCH.plusNanos(world.now());
  }

  @Override
  public Executor pool(String name, int threads) {
    Queue<Runnable> queued = new ArrayDeque<>();
    int[] running = {0};
    Runnable work =
        () -> {
          for (Runnable task = queued.poll(); task != null && !dead; task = queued.poll()) {
            task.run();
          }
          running[0]--;
        };
    return task -> {
      if (!tasksWait && threads > 1) {
        later(
            world.random.nextInt(20) == 0 ? world.latency() * 20 : world.upTo(2),
            task); // A slow disk.
        return;
      }
      queued.add(task);
      if (running[0] < threads) {
        running[0]++;
        if (tasksWait) {
          spawn(work);
        } else {
          later(0, work);
        }
      }
    };
  }

  @Override
  public void schedule(long delayNanos, Runnable task) {
    later((long) Math.ceil(delayNanos / rate), task);
  }

  @Override
  @SuppressWarnings("FutureReturnValueIgnored")
  public boolean poll(Future<?> future, long millis) {
    if (!future.isDone() && millis > 0 && (tasksWait || !dead)) {
      await(
          SimWorld.millis(millis),
          wake ->
              ((CompletableFuture<?>) future)
                  .whenComplete((done, failure) -> later(world.random.nextInt(200_000), wake)));
    }
    return future.isDone();
  }

  @Override
  public boolean tryLock(Lock lock, long millis) {
    for (long end = nanos() + SimWorld.millis(millis); !lock.tryLock(); sleep(LOCK_POLL_NANOS)) {
      if (nanos() > end) {
        return false;
      }
    }
    return true;
  }

  @Override
  public void sleep(long nanos) {
    if (nanos > 0) {
      await(nanos, wake -> {});
    }
  }

  private void await(long nanos, Consumer<Runnable> earlier) {
    SimWorld.Fiber fiber = world.current();
    if (dead) {
      throw new SimWorld.Killed();
    }
    world.require(fiber != null, "No event waits");
    beforeWaiting.run();
    world.throwIfBroken();
    long wait = fiber.waitNumber();
    Runnable wake = () -> fiber.resume(wait);
    schedule(nanos, wake);
    earlier.accept(wake);
    waiting.add(fiber);
    fiber.suspend();
    waiting.remove(fiber);
    if (dead) {
      throw new SimWorld.Killed();
    }
  }

  @Override
  public void halt(RuntimeException cause) {
    if (!dead) {
      world.fail(cause);
    }
  }

  @Override
  public void close() {
    dead = true;
  }
}
