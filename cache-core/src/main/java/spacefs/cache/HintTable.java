package spacefs.cache;

import java.time.Duration;
import java.util.Iterator;
import java.util.LinkedHashMap;
import java.util.Map;
import java.util.OptionalLong;

/**
 * Remembers who last asked for each block, so that the next to ask can be sent there. Nodes that
 * start together thus form a chain, in which none sends a block more than once: no link carries
 * more out than it must carry in anyway. A node waits only for one that asked before it, so waits
 * form no circle.
 *
 * <p>Hints are soft state and bounded. Not thread-safe.
 */
public final class HintTable {
  private record Hint(long node, long untilNanos) {}

  private final int maxBlocks;
  private final Map<Long, Hint> hints = new LinkedHashMap<>();

  public HintTable(int maxBlocks) {
    this.maxBlocks = maxBlocks;
  }

  /**
   * Notes that {@code node} will have the block for about {@code life}, and says who has it now.
   */
  public OptionalLong ask(long block, long node, Duration life, long nowNanos) {
    Hint last = hints.remove(block);
    for (Iterator<Hint> oldest = hints.values().iterator(); oldest.hasNext(); oldest.remove()) {
      if (isLive(oldest.next(), nowNanos) && hints.size() < maxBlocks) {
        break;
      }
    }
    hints.put(block, new Hint(node, nowNanos + life.toNanos()));
    return last != null && last.node != node && isLive(last, nowNanos)
        ? OptionalLong.of(last.node)
        : OptionalLong.empty();
  }

  public void nodeLeft(long node) {
    hints.values().removeIf(hint -> hint.node == node);
  }

  private static boolean isLive(Hint hint, long nowNanos) {
    return nowNanos - hint.untilNanos < 0;
  }
}
