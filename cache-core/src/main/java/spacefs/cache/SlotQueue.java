package spacefs.cache;

import org.jspecify.annotations.Nullable;

/** Slots from the least to the most recently added, linked through themselves. */
final class SlotQueue<V> {
  private @Nullable Slot<V> oldest;
  private @Nullable Slot<V> newest;
  private long bytes;

  @Nullable Slot<V> oldest() {
    return oldest;
  }

  long bytes() {
    return bytes;
  }

  /** Moves the slot here from wherever it is. */
  void add(Slot<V> slot) {
    unlink(slot);
    slot.queue = this;
    slot.older = newest;
    if (newest == null) {
      oldest = slot;
    } else {
      newest.newer = slot;
    }
    newest = slot;
    bytes += slot.bytes;
  }

  static <V> void unlink(Slot<V> slot) {
    SlotQueue<V> queue = slot.queue;
    if (queue == null) {
      return;
    }
    if (slot.older == null) {
      queue.oldest = slot.newer;
    } else {
      slot.older.newer = slot.newer;
    }
    if (slot.newer == null) {
      queue.newest = slot.older;
    } else {
      slot.newer.older = slot.older;
    }
    queue.bytes -= slot.bytes;
    slot.queue = null;
    slot.older = null;
    slot.newer = null;
  }
}
