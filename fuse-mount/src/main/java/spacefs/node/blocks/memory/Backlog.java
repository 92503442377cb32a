package spacefs.node.blocks.memory;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import org.jspecify.annotations.Nullable;

/**
 * The bytes that wait, outside the cache, to be written to the disk tier or moved to a peer. As it
 * grows, prefetching stops, then misses pause briefly, and at last new blocks are let go.
 */
public final class Backlog {
  private static final long NO_PREFETCH_BYTES = 12 << 20;
  private static final long PAUSE_BYTES = 24 << 20;
  private static final long LIMIT_BYTES = 48 << 20;

  @GuardedBy("this")
  private long bytes;

  @GuardedBy("this")
  private @Nullable CompletableFuture<Void> relief;

  public synchronized boolean tryAdd(int more) {
    boolean fits = bytes + more <= LIMIT_BYTES;
    if (fits) {
      bytes += more;
    }
    return fits;
  }

  public void remove(int less) {
    CompletableFuture<Void> waiting;
    synchronized (this) {
      bytes -= less;
      waiting = bytes < PAUSE_BYTES ? relief : null;
      relief = bytes < PAUSE_BYTES ? null : relief;
    }
    if (waiting != null) {
      waiting.complete(null);
    }
  }

  synchronized boolean allowsPrefetch() {
    return bytes < NO_PREFETCH_BYTES;
  }

  /** Returns what to wait for before fetching more, if anything; it ends within {@code atMost}. */
  public synchronized @Nullable CompletableFuture<Void> pause(Duration atMost) {
    if (bytes < PAUSE_BYTES) {
      return null;
    }
    if (relief == null) {
      relief = new CompletableFuture<>();
    }
    return relief.copy().completeOnTimeout(null, atMost.toNanos(), TimeUnit.NANOSECONDS);
  }
}
