package spacefs.bench;

import com.google.common.collect.ImmutableMap;
import java.io.IOException;
import java.util.List;

/** One cold reader of 2 GiB, over a link with no limit. */
final class Streaming implements Workload {
  @Override
  public String title() {
    return "Stream 2 GiB";
  }

  @Override
  public int nodes() {
    return 1;
  }

  @Override
  public double linkShare() {
    return 0;
  }

  /** The two together fill the default cache of a machine with up to 28 GiB. */
  @Override
  public double warmUpShare() {
    return 0.7;
  }

  @Override
  public Run prepare(Round round) throws IOException {
    Sample file = Sample.write(round.export(), round.name(), round.of(2L << 30));
    return bed -> {
      double seconds = Workload.seconds(() -> Sample.check(bed.mounts.get(0), List.of(file)));
      return ImmutableMap.of(
          SECONDS, seconds, "MiB a second", file.sizeBytes() / seconds / (1 << 20));
    };
  }

  @Override
  public List<Target> targets(Results results) {
    return List.of(results.lead(1.5));
  }
}
