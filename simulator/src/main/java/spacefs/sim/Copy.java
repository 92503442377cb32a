package spacefs.sim;

import org.jspecify.annotations.Nullable;

/** A block in one cache, or on its way there. */
final class Copy {
  final long id;
  final int bytes;
  final long readyAt;

  /** Set while the block was fetched ahead and is unread. */
  @Nullable Runnable agedOut;

  /** Its place in the order of a {@link Shelf}: the lowest goes first. */
  double rank;

  int heapIndex;
  int node;
  boolean master;
  boolean hadSecondChance;
  int uses;
  int forwards;

  Copy(long id, int bytes, long readyAt) {
    this.id = id;
    this.bytes = bytes;
    this.readyAt = readyAt;
  }
}
