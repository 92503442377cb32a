package spacefs.node.blocks.memory;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutorService;
import java.util.function.Consumer;
import java.util.function.Supplier;
import spacefs.core.Threads;
import spacefs.node.blocks.CacheConfig;
import spacefs.rpc.Tasks;

/**
 * Work for a disk that may hang. Once a call has run for too long, the queue is stalled until that
 * returns: everything in it, and all that comes, ends at once with no result. Its callers bound it.
 */
final class DiskQueue {
  /** Ticks and not time, so that a pause of this process is not held against the disk. */
  private static final int TIMEOUT_TICKS = Ticks.in(CacheConfig.MAX_PEER_TIMEOUT);

  /** Of so many, one goes to what is not urgent, for which somebody may have come to wait. */
  private static final int TURNS = 4;

  private static final class Job<T> {
    final CompletableFuture<Optional<T>> result = new CompletableFuture<>();
    final Supplier<Optional<T>> work;
    final Consumer<T> late;
    int ticks;

    Job(Supplier<Optional<T>> work, Consumer<T> late) {
      this.work = work;
      this.late = late;
    }

    void run() {
      Optional<T> outcome = Optional.empty();
      try {
        outcome = work.get();
      } finally {
        if (!result.complete(outcome)) {
          outcome.ifPresent(late);
        }
      }
    }

    void giveUp() {
      result.complete(Optional.empty());
    }
  }

  private final ExecutorService threads;

  @GuardedBy("this")
  private final Deque<Job<?>> urgentJobs = new ArrayDeque<>();

  @GuardedBy("this")
  private final Deque<Job<?>> otherJobs = new ArrayDeque<>();

  @GuardedBy("this")
  private final List<Job<?>> running = new ArrayList<>();

  private volatile boolean stalled;

  @GuardedBy("this")
  private int turn;

  DiskQueue(String name, int threadCount) {
    threads = Threads.pool(name, threadCount);
  }

  /** {@code late} takes a result that came after the caller was told that there is none. */
  <T> CompletableFuture<Optional<T>> submit(
      boolean urgent, Supplier<Optional<T>> work, Consumer<T> late) {
    Job<T> job = new Job<>(work, late);
    synchronized (this) {
      if (stalled || threads.isShutdown()) {
        job.giveUp();
        return job.result;
      }
      (urgent ? urgentJobs : otherJobs).add(job);
      threads.execute(this::runNext);
    }
    return job.result;
  }

  CompletableFuture<?> submit(Runnable work) {
    return submit(
        false,
        () -> {
          work.run();
          return Optional.empty();
        },
        none -> {});
  }

  boolean isStalled() {
    return stalled;
  }

  void tick() {
    List<Job<?>> abandoned = new ArrayList<>();
    synchronized (this) {
      running.forEach(job -> job.ticks++);
      stalled = running.stream().anyMatch(job -> job.ticks > TIMEOUT_TICKS);
      if (stalled) {
        abandoned.addAll(running);
        abandoned.addAll(urgentJobs);
        abandoned.addAll(otherJobs);
        urgentJobs.clear();
        otherJobs.clear();
      }
    }
    abandoned.forEach(Job::giveUp);
  }

  /** Gives what is queued a moment to end. */
  void finish() {
    synchronized (this) {
      threads.shutdown();
    }
    Tasks.finish(threads);
  }

  private void runNext() {
    Job<?> job;
    synchronized (this) {
      turn = (turn + 1) % TURNS;
      boolean others = urgentJobs.isEmpty() || (turn == 0 && !otherJobs.isEmpty());
      job = (others ? otherJobs : urgentJobs).poll();
      if (job == null) {
        return;
      }
      running.add(job);
    }
    try {
      job.run();
    } finally {
      synchronized (this) {
        running.remove(job);
      }
    }
  }
}
