package spacefs.cache;

import static org.assertj.core.api.Assertions.assertThat;

import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.SplittableRandom;
import java.util.stream.IntStream;
import java.util.stream.LongStream;

/** Nodes that run the real policy on a network with no delay, a seeded clock and no bytes. */
final class Pool {
  static final int BLOCK = 256 * 1024;

  final List<SpaceCache<Long>> nodes = new ArrayList<>();
  long nanos;
  long serverReads;
  long peerReads;
  long gossipBytes;

  private record Pending(int node, Eviction<Long> eviction) {}

  private final CachePolicy policy;
  private final ReuseHistory history = new ReuseHistory(1 << 18);
  private final Deque<Pending> evictions = new ArrayDeque<>();
  private final Map<Long, Listing> listings = new HashMap<>();
  private final List<Set<Long>> groups = new ArrayList<>();

  Pool(int size, int blocksPerNode, CachePolicy policy, long seed) {
    this.policy = policy;
    List<Long> ids = LongStream.range(0, size).boxed().toList();
    for (int i = 0; i < size; i++) {
      int node = i;
      SpaceCache.Listener<Long> listener =
          new SpaceCache.Listener<>() {
            @Override
            public void dropped(Long value) {}

            @Override
            public boolean evicting(Eviction<Long> eviction) {
              return evictions.add(new Pending(node, eviction));
            }
          };
      nodes.add(
          new SpaceCache<>(
              i,
              (long) blocksPerNode * BLOCK,
              policy,
              () -> nanos,
              new SplittableRandom(seed + i),
              LowerTier.NONE,
              peer -> listings.computeIfAbsent(peer, unused -> new Listing()),
              listener));
      groups.add(nodes.get(i).peersChanged(ids));
    }
    for (int i = 0; i < size; i++) {
      for (long peer : groups.get(i)) {
        sendComplete(i, peer);
      }
    }
  }

  void read(int node, long id) {
    nanos += 1_000_000;
    SpaceCache<Long> cache = nodes.get(node);
    if (cache.read(id, BLOCK) == null && !readFromPeer(cache, id)) {
      serverReads++;
      cache.putFromServer(id, id, BLOCK, history.record(id, nanos));
    }
    settle();
  }

  void gossip() {
    IntStream.range(0, nodes.size()).forEach(this::gossip);
  }

  void gossip(int node) {
    for (Digest raw : nodes.get(node).nextDigests()) {
      Digest digest = policy.digest().pack(raw);
      for (long peer : groups.get(node)) {
        gossipBytes += digest.sizeBytes();
        assertThat(nodes.get((int) peer).receive(node, digest)).isTrue();
      }
    }
  }

  long originalsOf(long id) {
    return nodes.stream().filter(node -> node.isOriginal(id)).count();
  }

  void settle() {
    for (Pending pending; (pending = evictions.poll()) != null; ) {
      Eviction<Long> eviction = pending.eviction;
      for (Eviction.Offer offer; (offer = eviction.next()) != null; ) {
        if (takes(nodes.get((int) offer.peer()), eviction, offer.store())) {
          eviction.acceptedBy(offer.peer());
          break;
        }
      }
      nodes.get(pending.node).finish(eviction);
    }
  }

  private static boolean takes(SpaceCache<Long> peer, Eviction<Long> eviction, boolean store) {
    if (peer.peek(eviction.id()) != null) {
      return peer.mark(eviction.id(), eviction.ageNanos());
    }
    boolean accepted = store && peer.accepts(BLOCK, eviction.ageNanos());
    if (accepted) {
      peer.putGuest(eviction.id(), eviction.value(), BLOCK, eviction.ageNanos());
    }
    return accepted;
  }

  private boolean readFromPeer(SpaceCache<Long> cache, long id) {
    for (long peer : cache.lookup(id)) {
      SpaceCache.Served<Long> served = nodes.get((int) peer).serve(id, cache.wantsOriginals());
      if (served != null) {
        peerReads++;
        cache.putCopy(id, id, BLOCK, served.original());
        return true;
      }
    }
    return false;
  }

  private void sendComplete(int node, long peer) {
    nodes.get((int) peer).receive(node, policy.digest().pack(nodes.get(node).completeDigest()));
  }
}
