package spacefs.cache;

import static java.util.Objects.requireNonNullElseGet;

import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collection;
import java.util.List;
import java.util.Set;
import java.util.TreeSet;
import java.util.function.LongFunction;
import java.util.random.RandomGenerator;
import org.jspecify.annotations.Nullable;

/** Answers from the peers' digests who may hold a block and who may have room for one. */
final class PeerTable {
  private static final long[] NOBODY = {};

  private final long self;
  private final CachePolicy policy;
  private final RandomGenerator random;
  private final LongFunction<Listing> listings;

  /** From a peer's id to its place among the views, counted from 1. */
  private final LongMap places = new LongMap();

  private PeerView[] views = {};

  // The lookup in progress.
  private long[] found = {};
  private double[] utilities = {};

  PeerTable(long self, CachePolicy policy, RandomGenerator random, LongFunction<Listing> listings) {
    this.listings = listings;
    this.self = self;
    this.policy = policy;
    this.random = random;
  }

  /**
   * Takes as this node's group its nearest neighbours on the ring of ids. Every node picks those
   * that pick it, and gossip per node does not grow with the cluster.
   */
  Set<Long> regroup(Collection<Long> peers) {
    TreeSet<Long> sorted = new TreeSet<>(peers);
    sorted.add(self);
    List<Long> ring = new ArrayList<>(sorted);
    int at = ring.indexOf(self);
    Set<Long> group = new TreeSet<>();
    for (int step = 1; step <= Math.min(ring.size(), policy.groupSize()) / 2; step++) {
      group.add(ring.get((at + step) % ring.size()));
      group.add(ring.get(Math.floorMod(at - step, ring.size())));
    }
    views =
        group.stream()
            .map(id -> requireNonNullElseGet(view(id), () -> new PeerView(id, listings.apply(id))))
            .toArray(PeerView[]::new);
    found = new long[views.length];
    utilities = new double[views.length];
    places.clear();
    for (int i = 0; i < views.length; i++) {
      places.put(views[i].id, i + 1L);
    }
    return group;
  }

  @Nullable PeerView view(long peer) {
    int place = (int) places.get(peer);
    return place == 0 ? null : views[place - 1];
  }

  boolean isEmpty() {
    return views.length == 0;
  }

  /** Returns up to {@code limit} peers that list the block, the most promising first. */
  long[] holders(long block, int limit, Clock clock) {
    if (views.length == 0 || limit == 0) {
      return NOBODY;
    }
    boolean ranked = policy.digest() == DigestKind.EXACT;
    BloomDigest.Probe probe = new BloomDigest.Probe(block);
    int count = 0;
    int at = random.nextInt(views.length);
    for (int i = 0; i < views.length && (ranked || count < limit); i++) {
      PeerView view = views[at];
      at = at + 1 == views.length ? 0 : at + 1;
      long holding = view.listing.search(probe);
      if (Holding.of(holding) != Holding.NONE) {
        boolean original = Holding.of(holding) == Holding.ORIGINAL;
        rank(count++, view.id, ranked ? clock.utility(view.usedAtTick(holding), original) : 0);
      }
    }
    return count == 0 ? NOBODY : Arrays.copyOf(found, Math.min(limit, count));
  }

  /** Inserts a peer among the {@code count} found so far, after those of no less utility. */
  private void rank(int count, long peer, double utility) {
    int at = count;
    for (; at > 0 && utilities[at - 1] < utility; at--) {
      found[at] = found[at - 1];
      utilities[at] = utilities[at - 1];
    }
    found[at] = peer;
    utilities[at] = utility;
  }

  /** Draws a peer with a chance in proportion to its estimated room (the paper's Algorithm 3). */
  @Nullable PeerView drawByRoom(long nowNanos) {
    PeerView drawn = null;
    long total = 0;
    for (PeerView view : views) {
      long room = view.estimatedRoomBytes(nowNanos);
      total += room;
      if (room > 0 && random.nextDouble() * total < room) {
        drawn = view;
      }
    }
    return drawn;
  }

  /** The peer whose least recently used original has gone unread the longest. */
  @Nullable PeerView stalest(long nowNanos) {
    PeerView stalest = null;
    long oldest = 0;
    for (PeerView view : views) {
      long age = view.oldestNanos(nowNanos);
      if (age > oldest) {
        oldest = age;
        stalest = view;
      }
    }
    return stalest;
  }

  boolean anyHasRoom(long bytes, long nowNanos) {
    for (PeerView view : views) {
      if (view.estimatedRoomBytes(nowNanos) >= bytes) {
        return true;
      }
    }
    return false;
  }

  long knownCount() {
    return Arrays.stream(views).filter(PeerView::isKnown).count();
  }

  long capacityBytes() {
    return Arrays.stream(views).mapToLong(PeerView::capacityBytes).sum();
  }

  long sizeBytes() {
    return Arrays.stream(views).mapToLong(view -> view.listing.sizeBytes()).sum();
  }
}
