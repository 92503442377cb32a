package spacefs.bench;

import java.io.IOException;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;

/** One node unpacks the folder of small files. */
final class Untar implements Workload {
  @Override
  public String title() {
    return "Unpack 4,000 small files";
  }

  @Override
  public int nodes() {
    return 1;
  }

  @Override
  public boolean writes() {
    return true;
  }

  @Override
  public double warmUpShare() {
    return 0.5;
  }

  @Override
  public Run prepare(Round round) throws IOException {
    Archive archive = Archive.of(round);
    return bed -> {
      Path mount = bed.mounts.get(0);
      double seconds = Workload.seconds(() -> archive.unpackInto(mount));
      Sample.check(mount, archive.files());
      return Map.of(SECONDS, seconds);
    };
  }

  @Override
  public List<Target> targets(Results results) {
    return List.of(results.lead(1.2));
  }
}
