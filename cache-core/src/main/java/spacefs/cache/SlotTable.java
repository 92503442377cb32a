package spacefs.cache;

import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** The slots by id: a hash table whose chains run through the slots themselves. */
final class SlotTable<V> {
  private final List<Slot<V>> slots = new ArrayList<>();
  private final Sieve sieve = new Sieve();
  private @Nullable Slot<V>[] chains = newChains(16);

  @Nullable Slot<V> get(long id) {
    int hash = Sieve.hash(id);
    Slot<V> slot = sieve.mayHold(hash) ? chains[hash & (chains.length - 1)] : null;
    while (slot != null && slot.id != id) {
      slot = slot.nextInChain;
    }
    return slot;
  }

  /** No slot with this id may be here. */
  void add(Slot<V> slot) {
    slot.place = slots.size();
    slots.add(slot);
    if (slots.size() > chains.length / 2) {
      chains = newChains(2 * chains.length);
      slots.forEach(this::link);
    } else {
      link(slot);
    }
    if (!sieve.add(slot.id)) {
      sieve.refill(slots.stream().mapToLong(each -> each.id).toArray());
    }
  }

  /** The slot must be here. */
  void remove(Slot<V> slot) {
    Slot<V> last = slots.remove(slots.size() - 1);
    if (last != slot) {
      last.place = slot.place;
      slots.set(slot.place, last);
    }
    int chain = chainOf(slot);
    Slot<V> before = null;
    for (Slot<V> at = chains[chain]; at != null && at != slot; at = at.nextInChain) {
      before = at;
    }
    if (before == null) {
      chains[chain] = slot.nextInChain;
    } else {
      before.nextInChain = slot.nextInChain;
    }
    slot.nextInChain = null;
  }

  /** A live view, in no order. */
  List<Slot<V>> all() {
    return slots;
  }

  private void link(Slot<V> slot) {
    int chain = chainOf(slot);
    slot.nextInChain = chains[chain];
    chains[chain] = slot;
  }

  private int chainOf(Slot<V> slot) {
    return Sieve.hash(slot.id) & (chains.length - 1);
  }

  @SuppressWarnings("unchecked")
  private static <V> @Nullable Slot<V>[] newChains(int length) {
    return (Slot<V>[]) new Slot<?>[length];
  }
}
