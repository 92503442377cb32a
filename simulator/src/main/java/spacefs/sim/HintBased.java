package spacefs.sim;

import java.util.HashMap;
import java.util.Map;
import spacefs.prefetch.PrefetcherKind;

/**
 * Hint-based caching (Sarkar and Hartman), as the AAP paper describes it. A hint leads to where a
 * block's master copy last was, and a request follows it from there. An evicted master goes to the
 * peer believed to hold the oldest block, and one that a wrong guess would lose goes to the
 * server's discard cache, which is as large as a node's.
 */
final class HintBased extends Alone {
  private final Map<Long, Copy> masters = new HashMap<>();
  private final Shelf discards;
  private final boolean secondChance;

  /** For each node, what it last heard of each peer's oldest block. */
  private final double[][] oldest;

  HintBased(Setup setup, Fabric fabric) {
    super(setup, fabric);
    discards = new Shelf(setup.cacheBytes());
    secondChance = setup.prefetcher() == PrefetcherKind.AAP;
    oldest = new double[setup.nodes()][setup.nodes()];
  }

  @Override
  Copy locate(int node, long id, int bytes) {
    long searchNanos = fabric.messages(2);
    Copy master = masters.get(id);
    if (master != null) {
      searchNanos += fabric.messages(master.forwards);
      master.forwards = 0;
      touch(master);
      return fabric.fromPeer(master.node, master, node, searchNanos);
    }
    Copy discarded = discards.get(id);
    Copy copy;
    if (discarded == null) {
      copy = fabric.fromDisk(id, bytes, node, searchNanos);
    } else {
      discards.remove(discarded);
      copy = fabric.fromServerMemory(discarded, node, searchNanos);
    }
    copy.master = true;
    return copy;
  }

  @Override
  boolean spares(Copy victim) {
    if (!secondChance || victim.agedOut == null || victim.hadSecondChance) {
      return false;
    }
    victim.hadSecondChance = true;
    victim.agedOut.run();
    victim.agedOut = () -> {};
    touch(victim);
    return true;
  }

  @Override
  void stored(Copy copy) {
    if (copy.master) {
      masters.put(copy.id, copy);
    }
  }

  @Override
  void evicted(Copy copy, boolean mayForward) {
    if (!masters.remove(copy.id, copy)) {
      return;
    }
    int peer = mayForward ? bestGuess(copy) : -1;
    if (peer >= 0 && !handTo(peer, copy) && discards.get(copy.id) == null) {
      discards.push(fabric.relocate(peer, fabric.server, copy));
    }
  }

  private int bestGuess(Copy copy) {
    double[] heard = oldest[copy.node];
    int best = -1;
    for (int peer = 0; peer < heard.length; peer++) {
      if (peer != copy.node && heard[peer] < (best < 0 ? copy.rank : heard[best])) {
        best = peer;
      }
    }
    return best;
  }

  private boolean handTo(int peer, Copy copy) {
    Copy moved = fabric.relocate(copy.node, peer, copy);
    moved.forwards = copy.forwards + 1;
    Copy theirs = shelves[peer].get(copy.id);
    boolean kept = theirs != null || shelves[peer].priceOf(copy) < copy.rank;
    if (theirs != null) {
      theirs.master = true;
      stored(theirs);
    } else if (kept) {
      store(peer, moved, false);
    }
    oldest[copy.node][peer] = shelves[peer].priceOf(copy);
    oldest[peer][copy.node] = copy.rank;
    return kept;
  }
}
