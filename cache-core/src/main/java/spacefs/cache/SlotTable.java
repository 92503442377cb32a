package spacefs.cache;

import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** The slots by id, without boxing. */
final class SlotTable<V> {
  /** From an id to its place in the list, counted from 1. */
  private final LongMap places = new LongMap();

  private final List<Slot<V>> slots = new ArrayList<>();

  @Nullable Slot<V> get(long id) {
    int place = (int) places.get(id);
    return place == 0 ? null : slots.get(place - 1);
  }

  /** No slot with this id may be here. */
  void add(Slot<V> slot) {
    slots.add(slot);
    places.put(slot.id, slots.size());
  }

  /** The slot must be here. */
  void remove(Slot<V> slot) {
    int place = (int) places.get(slot.id);
    Slot<V> last = slots.remove(slots.size() - 1);
    if (last != slot) {
      slots.set(place - 1, last);
      places.put(last.id, place);
    }
    places.remove(slot.id);
  }

  /** A live view, in no order. */
  List<Slot<V>> all() {
    return slots;
  }
}
