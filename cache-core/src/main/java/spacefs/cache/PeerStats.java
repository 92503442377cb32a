package spacefs.cache;

/**
 * What a node tells its peers about itself.
 *
 * @param capacityBytes the size of its cache
 * @param roomBytes how much it would take in without losing an original
 * @param readTicks how much its programs have read in all, in clock ticks
 * @param missBytesPerSecond how fast its own misses use up that room
 * @param oldestNanos how long its least recently used original has gone unread
 */
public record PeerStats(
    long capacityBytes, long roomBytes, long readTicks, long missBytesPerSecond, long oldestNanos) {
  static final PeerStats UNKNOWN = new PeerStats(0, 0, 0, 0, 0);

  /** Far above any real figure, and low enough that sums over peers cannot overflow. */
  private static final long MAX = 1L << 52;

  public PeerStats {
    capacityBytes = clamp(capacityBytes);
    roomBytes = clamp(roomBytes);
    readTicks = clamp(readTicks);
    missBytesPerSecond = clamp(missBytesPerSecond);
    oldestNanos = clamp(oldestNanos);
  }

  private static long clamp(long value) {
    return Math.max(0, Math.min(MAX, value));
  }
}
