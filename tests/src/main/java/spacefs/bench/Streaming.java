package spacefs.bench;

import com.google.common.collect.ImmutableMap;
import java.io.IOException;
import java.nio.file.Path;
import java.util.List;

/** One cold reader of 2 GiB, over a link with no limit. */
final class Streaming implements Workload {
  @Override
  public int nodes() {
    return 1;
  }

  @Override
  public boolean isShaped() {
    return false;
  }

  @Override
  public Run prepare(Path export, Path scratch, String name, double scale) throws IOException {
    Sample file = Sample.write(export, name, (long) (scale * (2L << 30)));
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
