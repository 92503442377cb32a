package spacefs.prefetch;

import com.google.common.collect.Iterables;
import java.time.Duration;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.Map;
import java.util.function.LongConsumer;

/**
 * The memory that all prefetching shares: blocks on their way, and blocks waiting to be read.
 *
 * <p>When it is full, a block that has waited too long ages out. The first time, its stream is told
 * and it gets AAP's second chance; the second time it gives up its share and takes its luck in the
 * cache with the rest.
 */
public final class PrefetchBudget {
  /** Once full, it waits for this part to be free, or each block would need a call of its own. */
  private static final int REFILL_PARTS = 8;

  private static final class Share {
    final int bytes;
    final Runnable agedOut;
    long sinceNanos;
    boolean hadSecondChance;

    Share(int bytes, Runnable agedOut) {
      this.bytes = bytes;
      this.agedOut = agedOut;
    }
  }

  private final long patienceNanos;
  private final LongConsumer abandoned;
  private final Map<Long, Share> coming = new HashMap<>();
  private final Map<Long, Share> waiting = new LinkedHashMap<>();
  private long limitBytes;
  private long heldBytes;
  private long peakBytes;
  private boolean wasFull;

  /** {@code abandoned} is given each block that loses its share unread. */
  public PrefetchBudget(long limitBytes, Duration patience, LongConsumer abandoned) {
    this.limitBytes = limitBytes;
    this.patienceNanos = patience.toNanos();
    this.abandoned = abandoned;
  }

  /** Returns whether the block, which has no share yet, may be fetched. */
  public boolean reserve(long block, int bytes, Runnable agedOut, long nowNanos) {
    long neededBytes = wasFull ? Math.max(bytes, limitBytes / REFILL_PARTS) : bytes;
    wasFull = true;
    while (heldBytes + neededBytes > limitBytes) {
      if (!ageOldest(nowNanos)) {
        return false;
      }
    }
    wasFull = false;
    coming.put(block, new Share(bytes, agedOut));
    heldBytes += bytes;
    peakBytes = Math.max(peakBytes, heldBytes);
    return true;
  }

  /** Starts the block's wait. Returns whether it still has a share. */
  public boolean arrived(long block, long nowNanos) {
    Share share = coming.remove(block);
    if (share != null) {
      share.sinceNanos = nowNanos;
      waiting.put(block, share);
    }
    return share != null;
  }

  /** Frees the block's share, if it has one. Returns whether the block had arrived. */
  public boolean release(long block) {
    Share arrived = waiting.remove(block);
    Share share = arrived != null ? arrived : coming.remove(block);
    if (share != null) {
      heldBytes -= share.bytes;
    }
    return arrived != null;
  }

  /** Blocks keep their shares; nothing more is reserved while those exceed the new limit. */
  public void resize(long limitBytes) {
    this.limitBytes = limitBytes;
  }

  public long limitBytes() {
    return limitBytes;
  }

  public long heldBytes() {
    return heldBytes;
  }

  public long peakBytes() {
    return peakBytes;
  }

  private boolean ageOldest(long nowNanos) {
    Long block = Iterables.getFirst(waiting.keySet(), null);
    Share share = block == null ? null : waiting.get(block);
    if (block == null || share == null || nowNanos - share.sinceNanos <= patienceNanos) {
      return false;
    }
    waiting.remove(block);
    if (share.hadSecondChance) {
      heldBytes -= share.bytes;
      abandoned.accept(block);
    } else {
      share.hadSecondChance = true;
      share.sinceNanos = Math.min(nowNanos, share.sinceNanos + patienceNanos);
      waiting.put(block, share);
      share.agedOut.run();
    }
    return true;
  }
}
