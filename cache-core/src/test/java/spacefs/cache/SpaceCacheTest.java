package spacefs.cache;

import static org.assertj.core.api.Assertions.assertThat;

import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Random;
import java.util.Set;
import java.util.stream.IntStream;
import java.util.stream.LongStream;
import net.jqwik.api.Arbitraries;
import net.jqwik.api.Arbitrary;
import net.jqwik.api.ForAll;
import net.jqwik.api.Property;
import net.jqwik.api.Provide;
import net.jqwik.api.constraints.IntRange;
import org.junit.jupiter.api.Test;

class SpaceCacheTest {
  private static final CachePolicy STANDARD = CachePolicy.standard(DigestKind.BLOOM);
  private static final CachePolicy PAPER = CachePolicy.paper(DigestKind.EXACT, 4);

  @Provide
  Arbitrary<CachePolicy> policies() {
    return Arbitraries.of(
        STANDARD,
        CachePolicy.standard(DigestKind.EXACT),
        PAPER,
        CachePolicy.paper(DigestKind.BLOOM, 4));
  }

  /** Theorem 1. The fetches overlap the first cycle, so some end after a rival's claim is heard. */
  @Property(tries = 400, seed = "1")
  void oneOriginalIsLeftWithinTwoGossipCycles(
      @ForAll("policies") CachePolicy policy,
      @ForAll @IntRange(min = 2, max = 8) int size,
      @ForAll long seed) {
    Pool pool = new Pool(size, 16, policy, seed);
    Random random = new Random(seed);
    List<Integer> turns = new ArrayList<>(IntStream.range(0, size).boxed().toList());
    Collections.shuffle(turns, random);
    List<Runnable> firstCycle = new ArrayList<>();
    turns.forEach(node -> firstCycle.add(() -> pool.gossip(node)));
    for (int node : turns.subList(0, 2 + random.nextInt(size - 1))) {
      Runnable fetch =
          () -> pool.nodes.get(node).putFromServer(7, 7L, Pool.BLOCK, ReuseHistory.NEVER);
      firstCycle.add(random.nextInt(firstCycle.size() + 1), fetch);
    }
    firstCycle.forEach(Runnable::run);
    assertThat(pool.originalsOf(7)).isPositive();

    // A delta makes its claim once, so a copy fetched after that takes a claim and an answer.
    for (int cycle = 0; cycle < (policy.deltas() ? 2 : 1); cycle++) {
      turns.forEach(pool::gossip);
    }

    assertThat(pool.originalsOf(7)).isOne();
  }

  @Property(tries = 20, seed = "2")
  void noNodeOutgrowsItsCache(@ForAll("policies") CachePolicy policy, @ForAll long seed) {
    Pool pool = new Pool(3, 20, policy, seed);
    Random random = new Random(seed);
    for (int i = 0; i < 2000; i++) {
      int node = random.nextInt(3);
      pool.read(node, random.nextInt(1 + random.nextInt(120)));
      if (random.nextInt(10) == 0) {
        pool.gossip(node);
      }
      pool.nodes.forEach(cache -> assertThat(cache.usedBytes()).isBetween(0L, 20L * Pool.BLOCK));
    }
    assertThat(pool.peerReads).isPositive();
  }

  @Test
  void theOriginalTagTravelsWithTheBlock() {
    Pool pool = new Pool(2, 16, PAPER, 0);
    pool.read(0, 7);
    pool.gossip();
    pool.read(1, 7);

    assertThat(pool.serverReads).isOne();
    assertThat(pool.nodes.get(0).isOriginal(7)).isFalse();
    assertThat(pool.nodes.get(1).isOriginal(7)).isTrue();
  }

  @Test
  void aClaimMadeBeforeAHandOverDoesNotCancelIt() {
    Pool pool = new Pool(2, 16, STANDARD, 0);
    pool.read(0, 7);
    List<Digest> inTransit = pool.nodes.get(0).nextDigests();
    pool.nodes.get(1).putCopy(7, 7L, Pool.BLOCK, pool.nodes.get(0).serve(7, true).original());

    inTransit.forEach(digest -> pool.nodes.get(1).receive(0, digest));
    pool.gossip();

    assertThat(pool.originalsOf(7)).isOne();
  }

  @Test
  void replicasGoBeforeOlderOriginals() {
    SpaceCache<Long> cache = new Pool(1, 2, PAPER, 0).nodes.get(0);
    cache.putFromServer(1, 1L, Pool.BLOCK, ReuseHistory.NEVER);
    cache.putCopy(2, 2L, Pool.BLOCK, false);
    cache.putFromServer(3, 3L, Pool.BLOCK, ReuseHistory.NEVER);

    assertThat(cache.peek(1)).isNotNull();
    assertThat(cache.peek(2)).isNull();
  }

  @Test
  void theWindowNarrowsWhileReplicasGoUnusedAndWidensWhenTheyAreReadAgain() {
    SpaceCache<Long> cache = new Pool(1, 500, STANDARD, 0).nodes.get(0);
    List<Long> replicas = new ArrayList<>();
    for (long id = 1; id <= 2000; id++) {
      cache.putFromServer(-id, -id, Pool.BLOCK, ReuseHistory.NEVER);
      cache.putCopy(id, id, Pool.BLOCK, false);
      if (id > 1000) {
        cache.read(id, Pool.BLOCK);
      }
      if (id % 1000 == 0) {
        replicas.add(LongStream.rangeClosed(1, id).filter(i -> cache.peek(i) != null).count());
      }
    }

    assertThat(replicas).containsExactly(4L, 16L);
  }

  @Test
  void anEvictedOriginalPassesItsTagToAReplica() {
    Pool pool = new Pool(2, 2, PAPER, 0);
    pool.read(0, 1);
    pool.gossip();
    pool.read(1, 1);
    pool.gossip();
    pool.read(1, 2);
    pool.read(1, 3);

    assertThat(pool.nodes.get(1).peek(1)).isNull();
    assertThat(pool.nodes.get(0).isOriginal(1)).isTrue();
  }

  @Test
  void anIdleNodesBlocksDieAtTheBusiestPeersRateAndOriginalsLast() {
    Pool pool = new Pool(2, 4, CachePolicy.paper(DigestKind.EXACT, 1), 0);
    SpaceCache<Long> idle = pool.nodes.get(0);
    SpaceCache<Long> busy = pool.nodes.get(1);
    idle.putFromServer(1, 1L, Pool.BLOCK, ReuseHistory.NEVER);
    idle.putCopy(2, 2L, Pool.BLOCK, false);

    readAndGossip(pool, 9);
    assertThat(busy.lookup(1)).containsExactly(0);
    assertThat(busy.lookup(2)).isEmpty();

    readAndGossip(pool, 8);
    assertThat(busy.lookup(1)).isEmpty();
    assertThat(idle.isOriginal(1)).isFalse();
    assertThat(idle.peek(1)).as("a dead block stays until its place is needed").isNotNull();
  }

  @Test
  void exactDigestsRankOriginalsFirstAndThenTheFreshest() {
    Pool pool = new Pool(4, 16, PAPER, 0);
    pool.nodes.get(1).putCopy(7, 7L, Pool.BLOCK, false);
    pool.nodes.get(3).putFromServer(7, 7L, Pool.BLOCK, ReuseHistory.NEVER);
    readAndGossip(pool, 20);
    pool.nodes.get(2).putCopy(7, 7L, Pool.BLOCK, false);
    pool.gossip();

    assertThat(pool.nodes.get(0).lookup(7)).containsExactly(3, 2, 1);
  }

  @Test
  void relocationIsWeightedByFreeSpace() {
    Pool pool = new Pool(3, 4000, CachePolicy.paper(DigestKind.BLOOM, 100), 0);
    LongStream.range(0, 3000).forEach(id -> pool.read(1, -1 - id));
    pool.gossip();
    pool.nodes.get(1).read(-1, Pool.BLOCK);
    pool.nanos += 1_000_000;
    pool.gossip();

    LongStream.range(0, 5000).forEach(id -> pool.read(0, id));

    assertThat(pool.nodes.get(1).usedBytes() / Pool.BLOCK - 3000).isBetween(160L, 240L);
    assertThat(pool.nodes.get(2).usedBytes() / Pool.BLOCK).isBetween(760L, 840L);
  }

  @Test
  void pinnedBlocksOutlastAnyScan() {
    Pool pool = new Pool(1, 8, STANDARD, 0);
    pool.read(0, -1);
    pool.nodes.get(0).pin(-1);
    LongStream.range(0, 500).forEach(id -> pool.read(0, id));

    assertThat(pool.nodes.get(0).remove(-1)).isFalse();
    pool.nodes.get(0).unpin(-1);
    assertThat(pool.nodes.get(0).remove(-1)).isTrue();
  }

  @Test
  void anIdleNodeSendsNoDigests() {
    Pool pool = new Pool(3, 16, STANDARD, 0);
    pool.read(0, 7);
    pool.gossip();
    pool.gossip();
    long settled = pool.gossipBytes;

    IntStream.range(0, 10).forEach(round -> pool.gossip());

    assertThat(pool.gossipBytes).isEqualTo(settled).isPositive();
  }

  @Test
  void aDeltaLeavesOutABlockThatCameAndWentUnannounced() {
    Pool pool = new Pool(2, 16, STANDARD, 0);
    SpaceCache<Long> cache = pool.nodes.get(0);
    pool.read(0, 1);
    pool.gossip();
    for (long id : List.of(1L, 1L, 2L)) {
      pool.read(0, id);
      cache.remove(id);
    }
    pool.read(0, 3);

    assertThat(cache.nextDigests().get(0).ids()).containsExactlyInAnyOrder(1, 3);
  }

  @Test
  void aDeltaAfterALostOneIsRefused() {
    Pool pool = new Pool(2, 16, STANDARD, 0);
    pool.read(0, 1);
    assertThat(pool.nodes.get(0).nextDigests()).hasSize(1);
    pool.read(0, 2);

    assertThat(pool.nodes.get(1).receive(0, pool.nodes.get(0).nextDigests().get(0))).isFalse();
    assertThat(pool.nodes.get(1).receive(0, pool.nodes.get(0).completeDigest())).isTrue();
    assertThat(pool.nodes.get(1).lookup(1)).containsExactly(0);
  }

  @Property(tries = 30, seed = "3")
  void groupsAreMutualAndBounded(@ForAll @IntRange(min = 1, max = 80) int size) {
    List<Long> ids = LongStream.range(0, size).boxed().toList();
    List<Set<Long>> groups =
        ids.stream()
            .map(
                id ->
                    new PeerTable(id, STANDARD, new Random(0), peer -> new Listing()).regroup(ids))
            .toList();

    for (long id : ids) {
      assertThat(groups.get((int) id))
          .hasSize(Math.min(size - 1, STANDARD.groupSize()))
          .allMatch(peer -> groups.get(peer.intValue()).contains(id));
    }
  }

  private static void readAndGossip(Pool pool, int reads) {
    IntStream.range(0, reads).forEach(i -> pool.read(1, 100));
    pool.gossip();
    pool.gossip();
  }
}
