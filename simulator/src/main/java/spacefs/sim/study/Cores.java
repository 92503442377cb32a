package spacefs.sim.study;

import com.google.common.base.Throwables;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import java.util.concurrent.ExecutorService;
import java.util.function.Supplier;
import spacefs.core.Threads;

/** Runs replays side by side. Each has a machine and a seed of its own, so no result changes. */
final class Cores {
  /** More would wait for memory, and each needs the room for its own cluster. */
  private static final int MAX_THREADS = 8;

  private Cores() {}

  /** A thread takes one at a time, since some take twenty times as long as others. */
  static <T> List<T> run(List<Supplier<T>> replays) {
    ExecutorService threads =
        Threads.pool("replay", Math.min(MAX_THREADS, Runtime.getRuntime().availableProcessors()));
    try {
      List<CompletableFuture<T>> results =
          replays.stream().map(replay -> CompletableFuture.supplyAsync(replay, threads)).toList();
      return results.stream().map(CompletableFuture::join).toList();
    } catch (CompletionException e) {
      Throwables.throwIfUnchecked(Throwables.getRootCause(e));
      throw e;
    } finally {
      threads.shutdownNow();
    }
  }
}
