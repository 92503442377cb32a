package spacefs.cache;

/**
 * Remembers roughly when blocks were last fetched, in 8 bytes each and a fixed space. It forgets at
 * random rather than oldest first, so it still knows part of a loop that is too long for it.
 */
public final class ReuseHistory {
  public static final long NEVER = -1;

  private static final int WAYS = 4;
  private static final int TIME_BITS = 40;
  private static final long TIME_MASK = (1L << TIME_BITS) - 1;

  /** Times are kept in units of 2 to this power nanoseconds, which wrap after 208 days. */
  private static final int UNIT_SHIFT = 14;

  private final long[] cells;

  public ReuseHistory(int blocks) {
    cells = new long[Integer.highestOneBit(Math.max(WAYS, blocks))];
  }

  /** Notes a fetch, and returns the time since the one before it, or {@link #NEVER}. */
  public long record(long id, long nowNanos) {
    long hash = BlockIds.mix(id);
    long tag = (hash >>> TIME_BITS) | 1;
    long time = (nowNanos >> UNIT_SHIFT) & TIME_MASK;
    int bucket = (int) hash & (cells.length - WAYS);
    int chosen = bucket + (int) (BlockIds.mix(hash + time) & (WAYS - 1));
    long gap = NEVER;
    for (int at = bucket; at < bucket + WAYS; at++) {
      if (cells[at] == 0 || cells[at] >>> TIME_BITS == tag) {
        gap = cells[at] == 0 ? NEVER : ((time - cells[at]) & TIME_MASK) << UNIT_SHIFT;
        chosen = at;
        break;
      }
    }
    cells[chosen] = tag << TIME_BITS | time;
    return gap;
  }

  /**
   * Whether a block that comes back after {@code gapNanos} deserves the place of one that has gone
   * unread for {@code ageNanos}. In a shuffled epoch gaps and ages both range up to two epochs, so
   * only a wide margin tells a new working set from the other part of the same loop.
   */
  public static boolean outranks(long gapNanos, long ageNanos) {
    return gapNanos < ageNanos / 4;
  }
}
