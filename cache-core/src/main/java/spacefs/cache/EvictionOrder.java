package spacefs.cache;

import org.jspecify.annotations.Nullable;

/**
 * Keeps the slots in the order in which they go: dead blocks, then replicas beyond their window,
 * then originals, each oldest first (SPACE, Algorithm 2).
 */
final class EvictionOrder<V> {
  private final SlotQueue<V> dead = new SlotQueue<>();
  private final SlotQueue<V> replicas = new SlotQueue<>();
  private final SlotQueue<V> valued = new SlotQueue<>();

  /** Originals that peers evicted. They arrive already aged, so they queue apart. */
  private final SlotQueue<V> guests = new SlotQueue<>();

  private final SlotQueue<V> pinned = new SlotQueue<>();

  /** Replicas pinned only until a reader comes for them. */
  private final SlotQueue<V> passing = new SlotQueue<>();

  private final ReplicaWindow window;
  private long capacityBytes;

  EvictionOrder(long capacityBytes, ReplicaWindow window) {
    this.capacityBytes = capacityBytes;
    this.window = window;
  }

  void resize(long capacityBytes) {
    this.capacityBytes = capacityBytes;
  }

  /** Makes the slot the newest of its kind. */
  void place(Slot<V> slot) {
    if (slot.pins > 0) {
      (slot.isValued() ? pinned : passing).add(slot);
    } else {
      (slot.dead ? dead : slot.isValued() ? valued : replicas).add(slot);
    }
  }

  void placeGuest(Slot<V> slot) {
    (slot.pins > 0 ? pinned : guests).add(slot);
  }

  /**
   * Returns the slot that must go before a block of this size and kind fits, if one must and can.
   */
  @Nullable Slot<V> victimFor(int bytes, boolean isValued) {
    if (usedBytes() + bytes <= capacityBytes) {
      return null;
    }
    if (dead.oldest() != null) {
      return dead.oldest();
    }
    Slot<V> oldest = oldestValued();
    long replicaBytes = replicas.bytes() + (isValued ? 0 : bytes);
    return replicas.oldest() != null && (replicaBytes > window.bytes() || oldest == null)
        ? replicas.oldest()
        : oldest;
  }

  @Nullable Slot<V> oldestValued() {
    Slot<V> own = valued.oldest();
    Slot<V> guest = guests.oldest();
    return own == null || (guest != null && guest.usedAtNanos - own.usedAtNanos < 0) ? guest : own;
  }

  /** Returns a slot whose clock has run out and that is not yet marked dead. */
  @Nullable Slot<V> expired(Clock clock) {
    Slot<V> slot = expired(replicas, clock);
    slot = slot != null ? slot : expired(guests, clock);
    return slot != null ? slot : expired(valued, clock);
  }

  private @Nullable Slot<V> expired(SlotQueue<V> queue, Clock clock) {
    Slot<V> slot = queue.oldest();
    return slot != null && clock.isDead(slot.usedAtTick, slot.isValued()) ? slot : null;
  }

  long usedBytes() {
    return dead.bytes() + replicas.bytes() + passing.bytes() + valuedBytes();
  }

  /** Memory that is unused or holds dead blocks. */
  long vacantBytes() {
    return capacityBytes - usedBytes() + dead.bytes();
  }

  /** Memory that more originals could take before one had to go. */
  long unclaimedBytes() {
    return capacityBytes - window.bytes() - valuedBytes();
  }

  private long valuedBytes() {
    return valued.bytes() + guests.bytes() + pinned.bytes();
  }
}
