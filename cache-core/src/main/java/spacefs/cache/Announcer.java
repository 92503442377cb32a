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

  // What the peers knew of a changed block at the start of the round.
  private static final long MAY_BE_KNOWN = 1;
  private static final long UNKNOWN = 2;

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
    note(id, MAY_BE_KNOWN);
  }

  /** Like {@link #changed}, for a block of which the peers need not hear if it is soon gone. */
  void fetched(long id) {
    note(id, lower.contains(id) ? MAY_BE_KNOWN : UNKNOWN);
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
      round.add(delta(stats));
      changesSinceComplete += round.get(0).ids().length;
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
    return digest(true, stats, ids, holdings, count);
  }

  private Digest delta(PeerStats stats) {
    long[] ids = changed.keys();
    long[] holdings = new long[ids.length];
    int count = 0;
    for (long id : ids) {
      long holding = holdingOf(id);
      if (Holding.of(holding) != Holding.NONE || changed.get(id) == MAY_BE_KNOWN) {
        ids[count] = id;
        holdings[count++] = holding;
      }
    }
    return digest(false, stats, ids, holdings, count);
  }

  private Digest digest(boolean complete, PeerStats stats, long[] ids, long[] holdings, int count) {
    return new Digest(
        sequence, complete, stats, Arrays.copyOf(ids, count), Arrays.copyOf(holdings, count), null);
  }

  private void note(long id, long known) {
    if (changed.size() < MAX_CHANGES) {
      changed.putIfAbsent(id, known);
    }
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
