package spacefs.server.tokens;

import com.google.common.cache.Cache;
import com.google.common.cache.CacheBuilder;
import com.google.common.collect.Range;
import java.util.concurrent.TimeUnit;
import spacefs.core.FileId;
import spacefs.rpc.Wire;

/**
 * Notices files whose token goes back and forth. For those, STICS's shared cache is cheaper than
 * its private ones: one round trip to the server, against a recall, a destage and a refetch.
 */
public final class Contention {
  private static final int HANDOVERS_TO_SHARE = 8;
  private static final long WINDOW_NANOS = TimeUnit.SECONDS.toNanos(1);
  private static final long SHARED_FOR_NANOS = TimeUnit.SECONDS.toNanos(2);

  private static final class History {
    long node;
    Range<Long> blocks = Wire.WHOLE_FILE;
    boolean wrote;
    long windowStartNanos;
    int handovers;
    long sharedUntilNanos;

    History(long nowNanos) {
      windowStartNanos = nowNanos;
      sharedUntilNanos = nowNanos;
    }
  }

  private final Cache<FileId, History> files = CacheBuilder.newBuilder().maximumSize(4096).build();

  /** A node got a token that had to be recalled from another. */
  public void recalledFor(long node, FileId file, long nowNanos) {
    accessed(node, file, Wire.WHOLE_FILE, true, nowNanos);
  }

  /** A node read or wrote through the server; would that have moved a token? */
  public void accessed(long node, FileId file, Range<Long> blocks, boolean write, long nowNanos) {
    History history = files.asMap().computeIfAbsent(file, unused -> new History(nowNanos));
    if (nowNanos - history.windowStartNanos > WINDOW_NANOS) {
      history.windowStartNanos = nowNanos;
      history.handovers = 0;
    }
    boolean overlaps =
        blocks.isConnected(history.blocks) && !blocks.intersection(history.blocks).isEmpty();
    if (node != history.node
        && overlaps
        && (write || history.wrote)
        && ++history.handovers >= HANDOVERS_TO_SHARE) {
      history.sharedUntilNanos = nowNanos + SHARED_FOR_NANOS;
    }
    history.node = node;
    history.blocks = blocks;
    history.wrote = write;
  }

  public boolean isShared(FileId file, long nowNanos) {
    History history = files.getIfPresent(file);
    return history != null && nowNanos - history.sharedUntilNanos < 0;
  }
}
