package spacefs.cache;

import java.time.Duration;
import java.util.Iterator;
import java.util.LinkedHashMap;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/**
 * Remembers who last asked for each block, so that the next to ask can be sent there. Nodes that
 * start together thus form a chain, in which none sends a block more than once: no link carries
 * more out than it must carry in anyway. A hint names one fetch of a node, by a ticket, and so a
 * fetch waits only for an earlier one. Otherwise two nodes that refetch a block could each be sent
 * to wait for the other.
 *
 * <p>Hints are soft state and bounded. Not thread-safe.
 */
public final class HintTable {
  /** A node that asked, with the ticket that it gave. */
  public record Hint(long node, long ticket, long untilNanos) {}

  private final int maxBlocks;
  private final Map<Long, Hint> hints = new LinkedHashMap<>();

  public HintTable(int maxBlocks) {
    this.maxBlocks = maxBlocks;
  }

  /**
   * Notes that {@code node} will have the block for about {@code life}, and says who has it now.
   */
  public @Nullable Hint ask(long block, long node, long ticket, Duration life, long nowNanos) {
    Hint last = hints.remove(block);
    for (Iterator<Hint> oldest = hints.values().iterator(); oldest.hasNext(); oldest.remove()) {
      if (isLive(oldest.next(), nowNanos) && hints.size() < maxBlocks) {
        break;
      }
    }
    hints.put(block, new Hint(node, ticket, nowNanos + life.toNanos()));
    return last != null && last.node != node && isLive(last, nowNanos) ? last : null;
  }

  public void nodeLeft(long node) {
    hints.values().removeIf(hint -> hint.node == node);
  }

  private static boolean isLive(Hint hint, long nowNanos) {
    return nowNanos - hint.untilNanos < 0;
  }
}
