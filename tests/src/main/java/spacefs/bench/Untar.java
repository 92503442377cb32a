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
    List<Sample> files = Sample.writeFolder(round.scratch(), round);
    String archive = round.scratch().resolve(round.name() + ".tar").toString();
    Shell shell = new Shell().within(Duration.ofMinutes(10));
    shell.run(List.of("tar", "-cf", archive, "-C", round.scratch().toString(), round.name()));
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
