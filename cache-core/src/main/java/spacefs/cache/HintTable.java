package spacefs.cache;

import java.time.Duration;
import java.util.Arrays;
import java.util.HashMap;
import java.util.Iterator;
import java.util.LinkedHashMap;
import java.util.Map;
import java.util.OptionalLong;

/**
 * Remembers who has lately asked for each block, so that the next to ask can be sent to one of
 * them. Of those, it names the one that has gone longest without being named: nodes that start
 * together then share the sending, and none sends much more than it receives.
 *
 * <p>Hints are soft state and bounded. Not thread-safe.
 */
public final class HintTable {
  private static final int HOLDERS_PER_BLOCK = 4;

  private static final class Hint {
    final long[] nodes = new long[HOLDERS_PER_BLOCK];
    int count;
    long askedAtNanos;

    boolean names(long node) {
      return Arrays.stream(nodes, 0, count).anyMatch(held -> held == node);
    }

    void add(long node) {
      System.arraycopy(nodes, 0, nodes, 1, nodes.length - 1);
      nodes[0] = node;
      count = Math.min(nodes.length, count + 1);
    }
  }

  private final int maxBlocks;
  private final long lifeNanos;
  private final Map<Long, Hint> hints = new LinkedHashMap<>(16, 0.75f, true);

  /** For each live node, the turn at which it was last named. */
  private final Map<Long, Long> lastNamed = new HashMap<>();

  private long turn;

  public HintTable(int maxBlocks, Duration life) {
    this.maxBlocks = maxBlocks;
    this.lifeNanos = life.toNanos();
  }

  /** Notes that {@code node} will soon have the block, and returns where it can get it. */
  public OptionalLong ask(long block, long node, boolean mayRedirect, long nowNanos) {
    expire(nowNanos);
    lastNamed.putIfAbsent(node, 0L);
    Hint hint = hints.computeIfAbsent(block, id -> new Hint());
    hint.askedAtNanos = nowNanos;
    if (hint.names(node)) {
      // Those who asked after it may be waiting for it, so it must not wait for them.
      hint.count = 0;
    }
    OptionalLong holder = OptionalLong.empty();
    long earliest = Long.MAX_VALUE;
    for (int i = 0; mayRedirect && i < hint.count; i++) {
      long named = lastNamed.getOrDefault(hint.nodes[i], Long.MAX_VALUE);
      if (named < earliest) {
        earliest = named;
        holder = OptionalLong.of(hint.nodes[i]);
      }
    }
    if (holder.isPresent()) {
      lastNamed.put(holder.getAsLong(), ++turn);
    }
    hint.add(node);
    return holder;
  }

  public void nodeLeft(long node) {
    lastNamed.remove(node);
  }

  private void expire(long nowNanos) {
    for (Iterator<Hint> oldest = hints.values().iterator(); oldest.hasNext(); ) {
      Hint hint = oldest.next();
      if (hints.size() < maxBlocks && nowNanos - hint.askedAtNanos < lifeNanos) {
        return;
      }
      oldest.remove();
    }
    lastNamed.clear();
  }
}
