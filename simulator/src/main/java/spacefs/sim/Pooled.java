package spacefs.sim;

import java.time.Duration;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.List;
import java.util.SplittableRandom;
import java.util.stream.LongStream;
import org.jspecify.annotations.Nullable;
import spacefs.cache.CachePolicy;
import spacefs.cache.Digest;
import spacefs.cache.Eviction;
import spacefs.cache.HintTable;
import spacefs.cache.Listing;
import spacefs.cache.LowerTier;
import spacefs.cache.ReuseHistory;
import spacefs.cache.SpaceCache;
import spacefs.prefetch.PrefetchBudget;

/**
 * Nodes that run the mount's {@link SpaceCache}, with its server's hints and history and its
 * prefetch budget. This class stands in for the sockets and the timers only.
 */
final class Pooled implements Scheme {

  /** After this many cycles without a read, no node has anything left to say. */
  private static final int CYCLES_TO_QUIET = 4;

  private record Pending(int node, Eviction<Copy> eviction) {}

  private final Fabric fabric;
  private final CachePolicy policy;
  private final List<SpaceCache<Copy>> caches = new ArrayList<>();
  private final List<PrefetchBudget> budgets = new ArrayList<>();
  private final int[][] groups;
  private final Deque<Pending> evictions = new ArrayDeque<>();
  private final HintTable hints = new HintTable(CachePolicy.SERVER_HINTS);
  private final ReuseHistory history = new ReuseHistory(CachePolicy.SERVER_HISTORY);
  private final long turnNanos;
  private long turn;

  Pooled(Setup setup, Fabric fabric, CachePolicy policy, Duration gossip) {
    this.fabric = fabric;
    this.policy = policy;
    turnNanos = gossip.toNanos() / setup.nodes();
    groups = new int[setup.nodes()][];
    List<Long> ids = LongStream.range(0, setup.nodes()).boxed().toList();
    List<Listing> listings = ids.stream().map(id -> new Listing()).toList();
    SplittableRandom random = new SplittableRandom(setup.seed());
    for (int node = 0; node < setup.nodes(); node++) {
      SpaceCache<Copy> cache =
          new SpaceCache<>(
              node,
              setup.cacheBytes(),
              policy,
              () -> fabric.now,
              random.split(),
              LowerTier.NONE,
              peer -> listings.get((int) peer),
              listener(node, fabric, evictions));
      caches.add(cache);
      budgets.add(
          new PrefetchBudget(
              CachePolicy.prefetchBudgetBytes(setup.cacheBytes()),
              CachePolicy.PREFETCH_PATIENCE,
              cache::unpin));
      groups[node] = cache.peersChanged(ids).stream().mapToInt(Long::intValue).toArray();
    }
    for (int node = 0; node < setup.nodes(); node++) {
      broadcast(node, caches.get(node).completeDigest());
    }
  }

  @Override
  public @Nullable Copy peek(int node, long id) {
    return caches.get(node).peek(id);
  }

  @Override
  public @Nullable Copy read(int node, long id, int bytes) {
    Copy copy = caches.get(node).read(id, bytes);
    if (copy != null && copy.agedOut != null && budgets.get(node).release(id)) {
      caches.get(node).unpin(id);
    }
    return copy;
  }

  @Override
  public Copy fetch(int node, long id, int bytes) {
    Copy copy = locate(node, id, bytes);
    settle();
    return copy;
  }

  @Override
  public void written(int node, Copy copy) {
    caches.get(node).putFromServer(copy.id, copy, copy.bytes, ReuseHistory.NEVER);
    settle();
  }

  @Override
  public boolean mayPrefetch(int node, long id, int bytes, Runnable agedOut) {
    return budgets.get(node).reserve(id, bytes, agedOut, fabric.now);
  }

  @Override
  public void prefetched(int node, Copy copy, Runnable agedOut) {
    // The budget, and not an eviction, tells the prefetcher.
    copy.agedOut = () -> {};
    if (budgets.get(node).arrived(copy.id, copy.readyAt)) {
      caches.get(node).pin(copy.id);
    }
  }

  @Override
  public boolean isListed(int node, long id) {
    return caches.get(node).lookup(id).length > 0;
  }

  /** The nodes take turns, evenly spread over the gossip interval. */
  @Override
  public void advanceTo(long nanos) {
    long quiet = turn + (long) CYCLES_TO_QUIET * groups.length;
    while (turn * turnNanos <= nanos) {
      if (turn == quiet) {
        turn = nanos / turnNanos;
      }
      fabric.now = turn * turnNanos;
      int node = (int) (turn++ % groups.length);
      for (Digest digest : caches.get(node).nextDigests()) {
        broadcast(node, digest);
      }
    }
  }

  @Override
  public long digestMemoryBytes() {
    return caches.stream().mapToLong(SpaceCache::digestBytes).sum();
  }

  private Copy locate(int node, long id, int bytes) {
    SpaceCache<Copy> cache = caches.get(node);
    long searchNanos = 0;
    for (long peer : cache.lookup(id)) {
      Copy copy = ask((int) peer, node, id, searchNanos);
      if (copy != null) {
        return copy;
      }
      searchNanos += fabric.falseHit();
    }
    HintTable.Hint hint =
        policy.adaptive() ? hints.ask(id, node, 0, CachePolicy.SERVER_HINT_LIFE, fabric.now) : null;
    if (hint != null) {
      searchNanos += fabric.messages(2);
      Copy copy = ask((int) hint.node(), node, id, searchNanos);
      if (copy != null) {
        return copy;
      }
      searchNanos += fabric.falseHit();
    }
    Copy copy = fabric.fromDisk(id, bytes, node, searchNanos);
    cache.putFromServer(id, copy, bytes, history.record(id, fabric.now));
    return copy;
  }

  private @Nullable Copy ask(int peer, int node, long id, long searchNanos) {
    SpaceCache<Copy> cache = caches.get(node);
    SpaceCache.Served<Copy> served = caches.get(peer).serve(id, cache.wantsOriginals());
    if (served == null) {
      return null;
    }
    Copy copy = fabric.fromPeer(peer, served.value(), node, searchNanos);
    cache.putCopy(id, copy, copy.bytes, served.original());
    return copy;
  }

  private void settle() {
    while (!evictions.isEmpty()) {
      Pending pending = evictions.remove();
      Eviction.Offer offer = pending.eviction.next();
      while (offer != null && !takes(offer, pending)) {
        offer = pending.eviction.next();
      }
      if (offer != null) {
        pending.eviction.acceptedBy(offer.peer());
      }
      caches.get(pending.node).finish(pending.eviction);
    }
  }

  private boolean takes(Eviction.Offer offer, Pending pending) {
    SpaceCache<Copy> peer = caches.get((int) offer.peer());
    Copy copy = pending.eviction.value();
    long ageNanos = pending.eviction.ageNanos();
    fabric.messages(2);
    if (peer.peek(copy.id) != null) {
      return peer.mark(copy.id, ageNanos);
    }
    boolean accepted = offer.store() && peer.accepts(copy.bytes, ageNanos);
    if (accepted) {
      peer.putGuest(
          copy.id, fabric.relocate(pending.node, (int) offer.peer(), copy), copy.bytes, ageNanos);
    }
    return accepted;
  }

  private void broadcast(int node, Digest unpacked) {
    Digest digest = policy.digest().pack(unpacked);
    fabric.gossip(node, groups[node].length, digest.sizeBytes());
    boolean understood = true;
    for (int peer : groups[node]) {
      understood &= caches.get(peer).receive(node, digest);
    }
    if (!understood) {
      broadcast(node, caches.get(node).completeDigest());
    }
  }

  private static SpaceCache.Listener<Copy> listener(
      int node, Fabric fabric, Deque<Pending> evictions) {
    return new SpaceCache.Listener<>() {
      @Override
      public void dropped(Copy copy) {
        fabric.evicted(copy);
      }

      @Override
      public boolean evicting(Eviction<Copy> eviction) {
        return evictions.add(new Pending(node, eviction));
      }
    };
  }
}
