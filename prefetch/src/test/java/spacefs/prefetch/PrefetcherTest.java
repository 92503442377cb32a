package spacefs.prefetch;

import static org.assertj.core.api.Assertions.assertThat;

import java.time.Duration;
import java.util.ArrayList;
import java.util.Collections;
import java.util.HashSet;
import java.util.List;
import java.util.Random;
import java.util.Set;
import java.util.stream.IntStream;
import java.util.stream.LongStream;
import net.jqwik.api.ForAll;
import net.jqwik.api.Property;
import net.jqwik.api.constraints.IntRange;
import org.junit.jupiter.api.Test;

class PrefetcherTest {
  private static final int BLOCK = 256 * 1024;
  private static final long FILE_BYTES = 4096L * BLOCK;

  /** A cache without limits, in which a prefetch arrives at once. */
  private static final class Reader implements Prefetcher.Sink {
    final Prefetcher prefetcher;
    final Set<Long> cached = new HashSet<>();
    final Set<Long> unread = new HashSet<>();
    final List<Integer> sets = new ArrayList<>();
    Runnable agedOut = () -> {};
    int misses;

    Reader(PrefetcherKind kind) {
      prefetcher = kind.create(BLOCK);
    }

    void read(long offset, int length) {
      for (long block = offset / BLOCK; block <= (offset + length - 1) / BLOCK; block++) {
        misses += cached.add(block) ? 1 : 0;
        unread.remove(block);
      }
      prefetcher.onRead(1, FILE_BYTES, offset, length, this);
    }

    void readBlocks(long first, long end) {
      LongStream.range(first, end).forEach(block -> read(block * BLOCK, BLOCK));
    }

    @Override
    public int fetch(long first, int count, Runnable agedOut) {
      assertThat(first).isBetween(0L, FILE_BYTES / BLOCK - count);
      LongStream.range(first, first + count).filter(cached::add).forEach(unread::add);
      sets.add(count);
      this.agedOut = agedOut;
      return count;
    }
  }

  @Test
  void aapStartsOnMissesThenStaysAheadWithGrowingSets() {
    Reader reader = new Reader(PrefetcherKind.AAP);
    reader.readBlocks(0, 4096);

    assertThat(reader.sets.subList(0, 20))
        .startsWith(3, 4, 5)
        .isSorted()
        .endsWith(AapStream.MAX_DEGREE);
    assertThat(reader.misses).isEqualTo(2);
    assertThat(reader.unread).isEmpty();
  }

  @Test
  void aapFollowsASecondPassToItsEnd() {
    for (int blocks : List.of(20, 1000, 4096)) {
      Reader reader = new Reader(PrefetcherKind.AAP);
      reader.readBlocks(0, blocks);
      reader.cached.clear();
      reader.misses = 0;

      reader.readBlocks(0, blocks);

      assertThat(reader.misses).as("in %d blocks", blocks).isEqualTo(2);
    }
  }

  @Test
  void aapShrinksWhenBlocksAgeOut() {
    Reader reader = new Reader(PrefetcherKind.AAP);
    reader.readBlocks(0, 1000);
    IntStream.range(0, 30).forEach(i -> reader.agedOut.run());
    reader.sets.clear();
    reader.readBlocks(1000, 1100);

    assertThat(reader.sets.get(0)).isLessThanOrEqualTo(4);
  }

  @Property(tries = 300, seed = "1")
  void aapFollowsManyReorderedStreamsInOneFile(
      @ForAll @IntRange(min = 0, max = 4) int log2Streams,
      @ForAll boolean large,
      @ForAll long seed) {
    int streams = 1 << log2Streams;
    int length = large ? 1 << 20 : 128 << 10;
    Random random = new Random(seed);
    Reader reader = new Reader(PrefetcherKind.AAP);
    for (long at = 0; at < FILE_BYTES / streams; at += 4L * length) {
      List<Long> round = new ArrayList<>();
      for (int i = 0; i < 4 * streams; i++) {
        round.add(i / 4 * (FILE_BYTES / streams) + at + (long) (i % 4) * length);
      }
      Collections.shuffle(round, random);
      round.forEach(offset -> reader.read(offset, length));
    }

    assertThat(reader.misses).isLessThan(streams * 96);
    assertThat(reader.unread).isEmpty();
  }

  @Test
  void aapLeavesScatteredAndStridedReadsAlone() {
    Reader scattered = new Reader(PrefetcherKind.AAP);
    new Random(1).longs(1000, 0, FILE_BYTES - BLOCK).forEach(at -> scattered.read(at, BLOCK / 2));
    Reader strided = new Reader(PrefetcherKind.AAP);
    LongStream.range(1, 1000).forEach(i -> strided.read(i * 4 * BLOCK, BLOCK));

    assertThat(scattered.unread.size()).isLessThan(scattered.misses / 25);
    assertThat(strided.unread).isEmpty();
  }

  @Test
  void afterAFooterAapLeavesColumnsAloneButStillFollowsAScan() {
    Reader reader = new Reader(PrefetcherKind.AAP);
    reader.read(FILE_BYTES - 4096, 4096);
    reader.readBlocks(0, 2);
    reader.readBlocks(100, 110);
    assertThat(reader.sets).isEmpty();

    reader.misses = 0;
    reader.readBlocks(1000, 2000);
    assertThat(reader.misses).isLessThan(20);
  }

  @Test
  void obaAlwaysFetchesThreeBlocks() {
    Reader reader = new Reader(PrefetcherKind.OBA);
    reader.readBlocks(10, 11);
    reader.readBlocks(4094, 4096);

    assertThat(reader.unread).containsExactlyInAnyOrder(11L, 12L, 13L);
  }

  @Test
  void isPpmLearnsAStridedPattern() {
    Reader reader = new Reader(PrefetcherKind.IS_PPM);
    for (long block = 0; block < 4000; block += 20) {
      reader.read(block * BLOCK, BLOCK);
      reader.read((block + 7) * BLOCK, 2 * BLOCK);
    }

    assertThat(reader.misses).isLessThan(10);
    assertThat(reader.unread).hasSizeLessThan(20);
  }

  @Test
  void aFullBudgetReopensForABatchAndNotForEachBlock() {
    PrefetchBudget budget = new PrefetchBudget(32, Duration.ofSeconds(1), id -> {});
    List<Long> batches = new ArrayList<>();
    for (long read = 0, next = 0; read < 9; budget.release(read++)) {
      long first = next;
      while (budget.reserve(next, 1, () -> {}, 0)) {
        next++;
      }
      batches.add(next - first);
    }

    assertThat(batches).containsExactly(32L, 0L, 0L, 0L, 4L, 0L, 0L, 0L, 4L);
  }

  @Test
  void aBlockGetsASecondChanceBeforeItLosesItsShareOfTheBudget() {
    List<String> events = new ArrayList<>();
    PrefetchBudget budget =
        new PrefetchBudget(10, Duration.ofNanos(100), id -> events.add("lost " + id));
    assertThat(budget.reserve(1, 10, () -> events.add("aged"), 0)).isTrue();
    assertThat(budget.reserve(2, 10, () -> {}, 1000))
        .as("a block on its way does not age")
        .isFalse();
    assertThat(budget.arrived(1, 1000)).isTrue();

    assertThat(budget.reserve(2, 10, () -> {}, 1150)).isFalse();
    assertThat(events).containsExactly("aged");
    assertThat(budget.reserve(2, 10, () -> {}, 1250)).isTrue();
    assertThat(events).containsExactly("aged", "lost 1");
    assertThat(budget.peakBytes()).isEqualTo(10);
  }
}
