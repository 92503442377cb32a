package spacefs.cache;

import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** The slots by id, without boxing. */
final class SlotTable<V> {
  /** From an id to its place in the list, counted from 1. */
  private final LongMap places = new LongMap();

  private final List<Slot<V>> slots = new ArrayList<>();
  private final Sieve sieve = new Sieve();

  @Nullable Slot<V> get(long id) {
    int place = sieve.mayHold(Sieve.hash(id)) ? (int) places.get(id) : 0;
    return place == 0 ? null : slots.get(place - 1);
  }

  /** No slot with this id may be here. */
  void add(Slot<V> slot) {
    slots.add(slot);
    places.put(slot.id, slots.size());
    sieve.add(slot.id, places);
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
