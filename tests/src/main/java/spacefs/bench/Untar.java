package spacefs.bench;

import java.io.IOException;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import spacefs.cluster.Shell;

/** One node unpacks the folder of small files. */
final class Untar implements Workload {
  @Override
  public int nodes() {
    return 1;
  }

  @Override
  public boolean writes() {
    return true;
  }

  @Override
  public Run prepare(Path export, Path scratch, String name, double scale) throws IOException {
    List<Sample> files = Sample.writeFolder(scratch, name, scale);
    String archive = scratch.resolve(name + ".tar").toString();
    Shell shell = new Shell().within(Duration.ofMinutes(10));
    shell.run(List.of("tar", "-cf", archive, "-C", scratch.toString(), name));
    return bed -> {
      Path mount = bed.mounts.get(0);
      double seconds =
          Workload.seconds(() -> shell.run(List.of("tar", "-xf", archive, "-C", mount.toString())));
      Sample.check(mount, files);
      return Map.of(SECONDS, seconds);
    };
  }

  @Override
  public List<Target> targets(Results results) {
    return List.of(results.lead(1.2));
  }
}
