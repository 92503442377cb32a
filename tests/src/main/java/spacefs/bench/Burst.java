package spacefs.bench;

import com.google.common.collect.ImmutableMap;
import java.io.IOException;
import java.nio.file.Path;
import java.util.List;
import spacefs.cluster.Shell;

/** One node writes and closes 256 MiB, and at once another reads it. */
final class Burst implements Workload {
  private static final String SPEED = "times the link's speed";
  static final String SEEN = "seen at once";

  private final int megabitsPerSecond;

  Burst(int megabitsPerSecond) {
    this.megabitsPerSecond = megabitsPerSecond;
  }

  @Override
  public String title() {
    return "Write and close 256 MiB";
  }

  @Override
  public int nodes() {
    return 2;
  }

  @Override
  public boolean writes() {
    return true;
  }

  @Override
  public Run prepare(Round round) throws IOException {
    Sample file = Sample.write(round.scratch(), round.name(), round.of(256 << 20));
    return bed -> {
      Path written = bed.mounts.get(0).resolve(round.name());
      double seconds =
          Workload.seconds(
              () ->
                  new Shell()
                      .run(
                          List.of(
                              "dd",
                              "if=" + round.scratch().resolve(round.name()),
                              "of=" + written,
                              "bs=1M")));
      boolean seen = file.isIn(bed.mounts.get(1));
      Sample.check(bed.mounts.get(0), List.of(file));
      return ImmutableMap.of(
          SECONDS,
          seconds,
          SPEED,
          file.sizeBytes() * 8 / 1e6 / megabitsPerSecond / seconds,
          SEEN,
          seen ? 1.0 : 0.0);
    };
  }

  @Override
  public List<Target> targets(Results results) {
    return List.of(
        Target.atLeast(5, SPEED, results.median(Contender.SPACEFS, SPEED)),
        Target.atLeast(1, SEEN + ", in every run", results.least(Contender.SPACEFS, SEEN)));
  }
}
