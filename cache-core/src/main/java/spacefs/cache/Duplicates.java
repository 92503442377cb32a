package spacefs.cache;

import java.util.function.Consumer;

/** Of two originals of a block, only that of the node with the lower id stays one (SPACE, 4.5). */
final class Duplicates<V> {
  private final long self;
  private final CachePolicy policy;
  private final SlotTable<V> slots;
  private final EvictionOrder<V> order;
  private final Announcer<V> announcer;
  private final Consumer<Slot<V>> refresh;

  Duplicates(
      long self,
      CachePolicy policy,
      SlotTable<V> slots,
      EvictionOrder<V> order,
      Announcer<V> announcer,
      Consumer<Slot<V>> refresh) {
    this.self = self;
    this.policy = policy;
    this.slots = slots;
    this.order = order;
    this.announcer = announcer;
    this.refresh = refresh;
  }

  /** Checks the claims of a digest that has just been applied. */
  void resolve(PeerView peer, Digest digest) {
    for (int i = 0; i < digest.ids().length; i++) {
      long holding = digest.holdings()[i];
      Slot<V> slot = Holding.of(holding) == Holding.ORIGINAL ? slots.get(digest.ids()[i]) : null;
      if (slot != null && slot.original) {
        resolve(slot, peer, holding);
      }
    }
    BloomDigest bloom = digest.bloom();
    if (bloom != null && (peer.id < self || policy.deltas())) {
      for (Slot<V> slot : slots.all()) {
        if (slot.original && bloom.claims(slot.id)) {
          resolve(slot, peer, Holding.ORIGINAL.with(0));
        }
      }
    }
  }

  private void resolve(Slot<V> slot, PeerView peer, long theirs) {
    if (slot.sticky) {
      return;
    }
    if (peer.id > self) {
      // The peer may have got its copy after this node's claim, which a delta makes only once.
      announcer.changed(slot.id);
      if (peer.usedAtTick(theirs) > slot.usedAtTick) {
        refresh.accept(slot);
      }
    } else if (!(slot.handedOver && announcer.isUnannounced(slot.id))) {
      slot.original = false;
      announcer.changed(slot.id);
      order.place(slot);
    }
  }
}
