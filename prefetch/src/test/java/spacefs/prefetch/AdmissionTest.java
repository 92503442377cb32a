package spacefs.prefetch;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.collect.HashMultiset;
import com.google.common.collect.Multiset;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.Set;
import java.util.stream.IntStream;
import java.util.stream.LongStream;
import net.jqwik.api.ForAll;
import net.jqwik.api.Property;
import net.jqwik.api.constraints.IntRange;
import org.junit.jupiter.api.Test;

class AdmissionTest {
  private static final Admission GRV_2 = new Admission.Grv(2);

  /** Theorems 1 and 2 of the paper, against the best choice found by trying all. */
  @Property(tries = 3000, seed = "1")
  void staysWithinThePapersBounds(
      @ForAll @IntRange(min = 1, max = 9) int jobs,
      @ForAll @IntRange(min = 1, max = 16) int files,
      @ForAll long seed) {
    Random random = new Random(seed);
    long[] sizes =
        LongStream.generate(() -> 1 + random.nextInt(1 << random.nextInt(8)))
            .limit(files)
            .toArray();
    List<Admission.Bundle<Integer>> waiting = new ArrayList<>();
    for (int i = 0; i < jobs; i++) {
      int[] needs = random.ints(1 + random.nextInt(4), 0, files).toArray();
      waiting.add(bundle(1 + random.nextInt(1 << random.nextInt(6)), sizes, needs));
    }
    long free = 1L + random.nextInt((int) Arrays.stream(sizes).sum());
    Multiset<Integer> degrees = HashMultiset.create();
    waiting.forEach(bundle -> degrees.addAll(bundle.fileBytes().keySet()));
    int degree = degrees.entrySet().stream().mapToInt(Multiset.Entry::getCount).max().orElseThrow();
    double best = optimum(waiting, free);

    double grv = valueOf(Admission.GRV, waiting, free);
    double grv2 = valueOf(GRV_2, waiting, free);

    assertThat(grv).isBetween(best / (2 * degree), best);
    assertThat(grv2).isBetween(Math.max(grv, degree > 1 ? best / degree : 0), best);
    assertThat(valueOf(Admission.FCFS, waiting, free)).isLessThanOrEqualTo(best);
  }

  /** Section 3.3, in millionths, with an epsilon of one thousandth. */
  @Test
  void grvCanFallShortByOneAndAHalfTimesTheDegree() {
    long[] sizes = {332_333, 332_333, 332_333, 335_334};
    List<Admission.Bundle<Integer>> waiting =
        List.of(
            bundle(0.991, sizes, 0, 1),
            bundle(0.991, sizes, 1, 2),
            bundle(0.991, sizes, 0, 2),
            bundle(1, sizes, 3));

    assertThat(Admission.GRV.select(waiting, 997_000)).containsExactly(3);
    assertThat(optimum(waiting, 997_000)).isBetween(2.97, 3.0);
    assertThat(GRV_2.select(waiting, 997_000)).containsExactly(0, 1, 2);
  }

  /** Why Theorem 2 needs a shared file: without one, the bound would call GRV-2 optimal. */
  @Test
  void grv2IsNotOptimalWhenNoFileIsShared() {
    long[] sizes = {10, 10, 10, 1};
    List<Admission.Bundle<Integer>> waiting = new ArrayList<>();
    IntStream.range(0, 4).forEach(i -> waiting.add(bundle(10, sizes, 0)));
    List<Admission.Bundle<Integer>> apart = new ArrayList<>();
    IntStream.range(0, 4)
        .forEach(i -> apart.add(new Admission.Bundle<>(10, Map.of(i, 10L), Set.of())));
    apart.add(new Admission.Bundle<>(2, Map.of(4, 1L), Set.of()));

    assertThat(GRV_2.select(waiting, 10)).as("a shared file is charged once").hasSize(4);
    assertThat(optimum(apart, 40)).isEqualTo(40);
    assertThat(valueOf(GRV_2, apart, 40)).isEqualTo(32);
  }

  @Test
  void fcfsLetsNobodyPassAndGrvDoes() {
    long[] sizes = {1, 100, 1};
    var waiting = List.of(bundle(1, sizes, 0), bundle(1, sizes, 1), bundle(1, sizes, 2));

    assertThat(Admission.FCFS.select(waiting, 100)).containsExactly(0);
    assertThat(Admission.GRV.select(waiting, 100)).containsExactly(0, 2);
  }

  @Test
  void aCachedFileCostsNothingToLoadButNeedsRoom() {
    var cold = new Admission.Bundle<>(1, Map.of("cold", 60L), Set.of());
    var warm = new Admission.Bundle<>(1, Map.of("warm", 90L), Set.of("warm"));

    assertThat(Admission.GRV.select(List.of(cold, warm), 100)).containsExactly(1);
    assertThat(Admission.GRV.select(List.of(cold, warm), 80)).containsExactly(0);
  }

  @Test
  void waitingRaisesAJobsValue() {
    Ageing ageing = new Ageing(Admission.GRV);

    assertThat(ageing.select(twoBehindALargeJob(Duration.ZERO), 100)).containsExactly(1, 2);
    assertThat(ageing.select(twoBehindALargeJob(Duration.ofMinutes(2)), 100)).containsExactly(0);
  }

  @Test
  void roomIsHeldForTheOldestJobOnceItIsLateAndOftenPassed() {
    Ageing ageing = new Ageing(Admission.GRV);
    var late = twoBehindALargeJob(Ageing.PATIENCE);
    for (int round = 0; round < 2; round++) {
      for (int passes = 0; passes < Ageing.MAX_PASSES; passes += 2) {
        assertThat(ageing.select(late, 90)).containsExactly(1, 2);
      }
      assertThat(ageing.select(late, 90)).isEmpty();
      assertThat(ageing.select(twoBehindALargeJob(Duration.ZERO), 90)).containsExactly(1, 2);
      assertThat(ageing.select(late, 100)).containsExactly(0);
    }
  }

  private static List<Ageing.Waiting<Integer>> twoBehindALargeJob(Duration waited) {
    long[] sizes = {100, 10, 10};
    return List.of(
        new Ageing.Waiting<>(bundle(1, sizes, 0), waited.toNanos()),
        new Ageing.Waiting<>(bundle(1, sizes, 1), 0),
        new Ageing.Waiting<>(bundle(1, sizes, 2), 0));
  }

  private static Admission.Bundle<Integer> bundle(double value, long[] sizes, int... files) {
    Map<Integer, Long> bytes = new HashMap<>();
    Arrays.stream(files).forEach(file -> bytes.put(file, sizes[file]));
    return new Admission.Bundle<>(value, bytes, Set.of());
  }

  private static double valueOf(
      Admission policy, List<Admission.Bundle<Integer>> waiting, long free) {
    var chosen = policy.select(waiting, free).stream().map(waiting::get).toList();
    assertThat(bytesOf(chosen)).isLessThanOrEqualTo(free);
    return chosen.stream().mapToDouble(Admission.Bundle::value).sum();
  }

  private static double optimum(List<Admission.Bundle<Integer>> waiting, long free) {
    double best = 0;
    for (int subset = 0; subset < 1 << waiting.size(); subset++) {
      int bits = subset;
      var chosen =
          IntStream.range(0, waiting.size())
              .filter(i -> (bits >> i & 1) != 0)
              .mapToObj(waiting::get)
              .toList();
      if (bytesOf(chosen) <= free) {
        best = Math.max(best, chosen.stream().mapToDouble(Admission.Bundle::value).sum());
      }
    }
    return best;
  }

  private static long bytesOf(List<Admission.Bundle<Integer>> bundles) {
    Map<Integer, Long> files = new HashMap<>();
    bundles.forEach(bundle -> files.putAll(bundle.fileBytes()));
    return files.values().stream().mapToLong(Long::longValue).sum();
  }
}
