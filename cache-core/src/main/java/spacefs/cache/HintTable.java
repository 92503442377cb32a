package spacefs.cache;

import java.time.Duration;
import org.jspecify.annotations.Nullable;

/**
 * Remembers who last asked for each block, so that the next to ask can be sent there. Nodes that
 * start together thus form a chain, in which none sends a block more than once: no link carries
 * more out than it must carry in anyway. A hint names one fetch of a node, by a ticket, and so a
 * fetch waits only for an earlier one. Otherwise two nodes that refetch a block could each be sent
 * to wait for the other.
 *
 * <p>Hints are soft state in a fixed space: blocks hash to buckets, each of which keeps its newest
 * few. Not thread-safe.
 */
public final class HintTable {
  /** A node that asked, with the ticket that it gave. */
  public record Hint(long node, long ticket, long untilNanos) {}

  private static final int WAYS = 4;

  // A hint's cells.
  private static final int BLOCK = 0;
  private static final int NODE = 1;
  private static final int TICKET = 2;
  private static final int UNTIL = 3;
  private static final int CELLS = 4;

  /** In the place of the time. A live hint that happens to have this one is merely lost. */
  private static final long VACANT = 0;

  private final long[] cells;

  /** Has places for twice {@code blocks}, so that 24 in 25 of that many are remembered. */
  public HintTable(int blocks) {
    cells = new long[CELLS * Integer.highestOneBit(Math.max(WAYS, 2 * blocks))];
  }

  /**
   * Notes that {@code node} will have the block for about {@code life}, and says who has it now.
   */
  public @Nullable Hint ask(long block, long node, long ticket, Duration life, long nowNanos) {
    int newest = (int) BlockIds.mix(block) & (cells.length - WAYS * CELLS);
    int at = newest;
    while (at < newest + (WAYS - 1) * CELLS && cells[at + BLOCK] != block) {
      at += CELLS;
    }
    long until = cells[at + UNTIL];
    boolean live = cells[at + BLOCK] == block && until != VACANT && nowNanos - until < 0;
    Hint last =
        live && cells[at + NODE] != node
            ? new Hint(cells[at + NODE], cells[at + TICKET], until)
            : null;
    System.arraycopy(cells, newest, cells, newest + CELLS, at - newest);
    cells[newest + BLOCK] = block;
    cells[newest + NODE] = node;
    cells[newest + TICKET] = ticket;
    cells[newest + UNTIL] = nowNanos + life.toNanos();
    return last;
  }

  public void nodeLeft(long node) {
    for (int at = 0; at < cells.length; at += CELLS) {
      if (cells[at + NODE] == node) {
        cells[at + UNTIL] = VACANT;
      }
    }
  }
}
