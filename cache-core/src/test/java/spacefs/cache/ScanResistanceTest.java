package spacefs.cache;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Random;
import java.util.stream.IntStream;
import java.util.stream.LongStream;
import net.jqwik.api.ForAll;
import net.jqwik.api.Property;
import net.jqwik.api.constraints.IntRange;
import org.junit.jupiter.api.Test;

class ScanResistanceTest {
  private static final CachePolicy STANDARD = CachePolicy.standard(DigestKind.BLOOM);
  private static final int BLOCKS_PER_NODE = 500;

  @Property(tries = 20, seed = "1")
  void laterEpochsOverMoreThanFitsHitMoreThanHalf(
      @ForAll @IntRange(min = 1, max = 4) int size,
      @ForAll boolean shuffled,
      @ForAll boolean sharded) {
    Pool pool = new Pool(size, BLOCKS_PER_NODE, STANDARD, 0);
    List<Long> data = blocks(0, size * BLOCKS_PER_NODE * 3 / 2);
    Random random = new Random(size);
    for (int epoch = 0; epoch < 5; epoch++) {
      if (shuffled) {
        Collections.shuffle(data, random);
      }
      double hits = hitRate(pool, data, sharded ? size : 1);
      assertThat(hits).as("epoch %d", epoch).isGreaterThanOrEqualTo(epoch == 0 ? 0 : 0.55);
    }
  }

  @Test
  void thePapersPolicyGetsNothingFromSuchALoop() {
    Pool pool = new Pool(1, BLOCKS_PER_NODE, CachePolicy.paper(DigestKind.BLOOM, 4), 0);
    assertThat(hitRate(pool, blocks(0, 750), 1)).isZero();
    assertThat(hitRate(pool, blocks(0, 750), 1)).isZero();
  }

  @Test
  void aNewWorkingSetTakesOverAtOnceAndAnOldOneSoon() {
    Pool pool = new Pool(4, BLOCKS_PER_NODE, STANDARD, 0);
    List<Long> first = blocks(0, 1500);
    List<Long> second = blocks(10_000, 1500);
    IntStream.range(0, 3).forEach(epoch -> hitRate(pool, first, 1));

    assertThat(hitRate(pool, second, 1)).isZero();
    assertThat(hitRate(pool, second, 1)).isGreaterThan(0.9);

    IntStream.range(0, 5).forEach(epoch -> hitRate(pool, first, 1));
    assertThat(hitRate(pool, first, 1)).isGreaterThan(0.9);
  }

  @Test
  void aReplicaInSteadyUseStaysLocalInAFullCache() {
    Pool pool = new Pool(2, BLOCKS_PER_NODE, STANDARD, 0);
    hitRate(pool, blocks(1000, 1000), 2);
    List<Long> gallery = blocks(0, 100);
    for (int pass = 0; pass < 6; pass++) {
      pool.peerReads = 0;
      for (int node = 0; node < 2; node++) {
        for (long id : gallery) {
          pool.read(node, id);
        }
        pool.gossip();
      }
    }
    assertThat(pool.peerReads).isZero();
  }

  /** Three quarters would hit if the pool held no block twice. */
  @Test
  void scatteredReadsLeaveNearlyAllOfThePoolToDistinctBlocks() {
    Pool pool = new Pool(16, 128, STANDARD, 0);
    List<Long> reads = new Random(1).longs(100_000, 0, 16 * 128 * 4 / 3).boxed().toList();
    hitRate(pool, reads.subList(0, 80_000), 16);

    assertThat(hitRate(pool, reads.subList(80_000, 100_000), 16)).isGreaterThan(0.71);
  }

  private static List<Long> blocks(long first, int count) {
    return new ArrayList<>(LongStream.range(first, first + count).boxed().toList());
  }

  @CanIgnoreReturnValue
  private static double hitRate(Pool pool, List<Long> data, int readers) {
    long before = pool.serverReads;
    for (int i = 0; i < data.size(); i++) {
      pool.read(i % readers, data.get(i));
      if (i % 25 == 0) {
        pool.gossip();
      }
    }
    return 1 - (double) (pool.serverReads - before) / data.size();
  }
}
