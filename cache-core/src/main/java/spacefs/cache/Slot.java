package spacefs.cache;

import org.jspecify.annotations.Nullable;

/** One cached block: the paper's LCI entry. */
final class Slot<V> {
  final long id;
  final V value;
  final int bytes;

  long usedAtTick;
  long usedAtNanos;
  int pins;
  boolean original;

  /** Whether the original tag came from a peer, whose digests may claim it a little longer. */
  boolean handedOver;

  /** A replica to which the driver has given an original's place in the order of eviction. */
  boolean favoured;

  /** A replica that has earned that place, because this node kept fetching it. */
  boolean recurring;

  /** Whether it has been read or served since it came. */
  boolean reused;

  boolean dead;
  boolean sticky;

  // Kept by its SlotTable.
  int place;
  @Nullable Slot<V> nextInChain;

  // Kept by its SlotQueue.
  @Nullable SlotQueue<V> queue;
  @Nullable Slot<V> older;
  @Nullable Slot<V> newer;

  Slot(long id, V value, int bytes) {
    this.id = id;
    this.value = value;
    this.bytes = bytes;
  }

  boolean isValued() {
    return original || favoured || recurring;
  }

  /** Whether only local reads justify its place, since peers could read the original as well. */
  boolean isOnlyForThisNode() {
    return recurring && !original && !favoured;
  }
}
