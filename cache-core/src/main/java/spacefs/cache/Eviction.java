package spacefs.cache;

import java.util.function.LongSupplier;
import org.jspecify.annotations.Nullable;

/**
 * The attempts to keep an evicted original in the pooled cache. Its block is sticky meanwhile: it
 * is still served, but no digest lists it. The driver sends each {@link #next} offer, under the
 * cache's lock, until one is accepted or none is left, and then calls {@link SpaceCache#finish}.
 */
public final class Eviction<V> {
  /** Asks a peer to mark its replica as the original or, if {@code store}, to take the block. */
  public record Offer(long peer, boolean store) {}

  final Slot<V> slot;

  private final PeerTable peers;
  private final boolean adaptive;
  private final LongSupplier nanos;
  private final long[] holders;
  private int marks;
  private int storesLeft;
  private @Nullable PeerView lastTarget;

  Eviction(Slot<V> slot, long[] holders, PeerTable peers, boolean adaptive, LongSupplier nanos) {
    this.slot = slot;
    this.holders = holders;
    this.peers = peers;
    this.adaptive = adaptive;
    this.nanos = nanos;
    this.storesLeft = adaptive ? 3 : 1;
  }

  /** Whether a block of one age is worth moving to where it pushes out a block of another. */
  static boolean displaces(long ageNanos, long otherAgeNanos) {
    return otherAgeNanos > ageNanos + ageNanos / 2;
  }

  public V value() {
    return slot.value;
  }

  public long id() {
    return slot.id;
  }

  /** How long the block has gone unread. */
  public long ageNanos() {
    return nanos.getAsLong() - slot.usedAtNanos;
  }

  /** Returns what to try, given that every earlier offer was declined. */
  public @Nullable Offer next() {
    if (!slot.sticky) {
      return null; // It has been dropped, or taken back.
    }
    if (marks < holders.length) {
      return new Offer(holders[marks++], false);
    }
    if (lastTarget != null) {
      lastTarget.refused(nanos.getAsLong());
    }
    lastTarget = storesLeft-- > 0 ? target() : null;
    if (lastTarget == null) {
      return null;
    }
    lastTarget.sent(slot.bytes);
    return new Offer(lastTarget.id, true);
  }

  /** Notes that a peer has accepted the last offer. */
  public void acceptedBy(long peer) {
    PeerView view = peers.view(peer);
    if (view != null) {
      view.listing.took(slot.id);
    }
  }

  private @Nullable PeerView target() {
    long now = nanos.getAsLong();
    PeerView roomy = peers.drawByRoom(now);
    if (roomy != null || !adaptive) {
      return roomy;
    }
    PeerView stalest = peers.stalest(now);
    return stalest != null && displaces(ageNanos(), stalest.oldestNanos(now)) ? stalest : null;
  }
}
