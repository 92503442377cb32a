package spacefs.sim;

import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/** One cache of a rival scheme: copies by id, in a heap by rank. The caller makes room. */
final class Shelf {
  private final long capacityBytes;
  private final Map<Long, Copy> byId = new HashMap<>();
  private final List<Copy> heap = new ArrayList<>();
  private long usedBytes;

  Shelf(long capacityBytes) {
    this.capacityBytes = capacityBytes;
  }

  @Nullable Copy get(long id) {
    return byId.get(id);
  }

  boolean hasRoomFor(Copy copy) {
    return usedBytes + copy.bytes <= capacityBytes;
  }

  Copy lowest() {
    return heap.get(0);
  }

  /** The rank of what would go first for this copy, which is below any if nothing would. */
  double priceOf(Copy copy) {
    return hasRoomFor(copy) ? Double.NEGATIVE_INFINITY : lowest().rank;
  }

  void add(Copy copy) {
    byId.put(copy.id, copy);
    usedBytes += copy.bytes;
    heap.add(copy);
    settle(copy, heap.size() - 1);
  }

  /** Adds the copy, and drops the lowest for it. */
  void push(Copy copy) {
    while (!hasRoomFor(copy)) {
      remove(lowest());
    }
    add(copy);
  }

  void rerank(Copy copy, double rank) {
    copy.rank = rank;
    settle(copy, copy.heapIndex);
  }

  void remove(Copy copy) {
    byId.remove(copy.id);
    usedBytes -= copy.bytes;
    Copy last = heap.remove(heap.size() - 1);
    if (copy.heapIndex < heap.size()) {
      settle(last, copy.heapIndex);
    }
  }

  private void settle(Copy copy, int from) {
    int at = from;
    while (at > 0 && heap.get((at - 1) / 2).rank > copy.rank) {
      put(heap.get((at - 1) / 2), at);
      at = (at - 1) / 2;
    }
    for (int child = 2 * at + 1; child < heap.size(); child = 2 * at + 1) {
      if (child + 1 < heap.size() && heap.get(child + 1).rank < heap.get(child).rank) {
        child++;
      }
      if (heap.get(child).rank >= copy.rank) {
        break;
      }
      put(heap.get(child), at);
      at = child;
    }
    put(copy, at);
  }

  private void put(Copy copy, int at) {
    heap.set(at, copy);
    copy.heapIndex = at;
  }
}
