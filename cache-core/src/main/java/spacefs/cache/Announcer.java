package spacefs.cache;

import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;

/**
 * Writes one node's digests. With deltas, a round names only the blocks that changed, and a
 * complete digest follows once a quarter of the cache has, so gossip costs O(1) for each change and
 * nothing when there is none.
 */
final class Announcer<V> {
  private static final int MIN_CHANGES_PER_COMPLETE = 1024;
  private static final int MAX_CHANGES = Digest.MAX_NAMED / 4;

  private final CachePolicy policy;
  private final SlotTable<V> slots;
  private final LowerTier lower;
  private final Clock clock;
  private final LongMap changed = new LongMap();
  private long sequence;
  private long changesSinceComplete;
  private int completeSize;

  Announcer(CachePolicy policy, SlotTable<V> slots, LowerTier lower, Clock clock) {
    this.policy = policy;
    this.slots = slots;
    this.lower = lower;
    this.clock = clock;
  }

  void changed(long id) {
    if (changed.size() < MAX_CHANGES) {
      changed.put(id, 1);
    }
  }

  boolean isUnannounced(long id) {
    return changed.get(id) != 0;
  }

  boolean hasChanges() {
    return changed.size() > 0;
  }

  List<Digest> nextRound(PeerStats stats) {
    sequence++;
    List<Digest> round = new ArrayList<>(2);
    boolean delta = policy.deltas() && changed.size() < MAX_CHANGES;
    if (delta) {
      long[] ids = changed.keys();
      long[] holdings = new long[ids.length];
      Arrays.setAll(holdings, i -> holdingOf(ids[i]));
      round.add(new Digest(sequence, false, stats, ids, holdings, null));
      changesSinceComplete += ids.length;
    }
    changed.clear();
    int due = Math.min(MAX_CHANGES, Math.max(MIN_CHANGES_PER_COMPLETE, completeSize / 4));
    if (!delta || changesSinceComplete >= due) {
      round.add(complete(stats));
      changesSinceComplete = 0;
    }
    return round;
  }

  Digest complete(PeerStats stats) {
    long[] below = lower.ids();
    int limit = policy.digest() == DigestKind.EXACT ? Digest.MAX_NAMED : Integer.MAX_VALUE;
    long[] ids = new long[Math.min(limit, slots.all().size() + below.length)];
    long[] holdings = new long[ids.length];
    int count = 0;
    for (Slot<V> slot : slots.all()) {
      if (isListed(slot) && count < ids.length) {
        ids[count] = slot.id;
        holdings[count++] = holdingOf(slot);
      }
    }
    for (long id : below) {
      Slot<V> slot = slots.get(id);
      if ((slot == null || !isListed(slot)) && count < ids.length) {
        ids[count] = id;
        holdings[count++] = Holding.REPLICA.with(0);
      }
    }
    completeSize = count;
    return new Digest(
        sequence, true, stats, Arrays.copyOf(ids, count), Arrays.copyOf(holdings, count), null);
  }

  private long holdingOf(long id) {
    Slot<V> slot = slots.get(id);
    if (slot != null && isListed(slot)) {
      return holdingOf(slot);
    }
    return (lower.contains(id) ? Holding.REPLICA : Holding.NONE).with(0);
  }

  private long holdingOf(Slot<V> slot) {
    return (slot.original ? Holding.ORIGINAL : Holding.REPLICA)
        .with(clock.tick() - slot.usedAtTick);
  }

  private static boolean isListed(Slot<?> slot) {
    return !slot.dead && !slot.sticky;
  }
}
