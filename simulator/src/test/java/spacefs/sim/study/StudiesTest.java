package spacefs.sim.study;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.within;

import com.google.common.collect.Iterables;
import java.util.List;
import org.junit.jupiter.api.Test;
import spacefs.prefetch.Admission;
import spacefs.sim.report.Row;

class StudiesTest {
  @Test
  void aJobWaitsForRoomThenForItsFiles() {
    long[] sizes = {1_000_000_000, 1_000_000_000};
    List<BundleCache.Job> jobs =
        List.of(
            new BundleCache.Job(0, List.of(0)),
            new BundleCache.Job(0, List.of(1)),
            new BundleCache.Job(0, List.of(0)));

    // A load takes 1 + 8 s, and processing 100 s. GRV lets the third job share the first one's
    // file.
    assertThat(new BundleCache(Admission.FCFS, false, sizes[0], sizes).run(jobs).responseSeconds())
        .isCloseTo((109 + 218 + 327) / 3.0, within(1e-6));
    assertThat(new BundleCache(Admission.GRV, false, sizes[0], sizes).run(jobs).responseSeconds())
        .isCloseTo((109 + 218 + 109) / 3.0, within(1e-6));
  }

  @Test
  void withoutWritesTheLocksCostWhatEquation2Says() {
    List<Row> web = Row.where(Row.where(Paper.STICS.run(1).rows(), "workload", "web"), "ratio", 2);

    assertThat(web.subList(0, web.size() - 1))
        .hasSize(8)
        .allSatisfy(
            row ->
                assertThat(row.number("private"))
                    .isCloseTo(row.number("equation_2"), within(0.01)));
    assertThat(Iterables.getLast(web).number("crossing_hit_rate")).isCloseTo(1 / 3.0, within(0.01));
  }

  @Test
  void aClaimDiffersIfOneRunBreaksIt() {
    Claims claims = new Claims();
    claims.below("a", "m", new double[] {0.5, 0.9}, 1);
    claims.below("b", "m", new double[] {0.5, 1}, 1);

    assertThat(claims.figure().rows())
        .extracting(row -> row.text("verdict"))
        .containsExactly("holds", "differs: holds in 1 of 2");
  }
}
