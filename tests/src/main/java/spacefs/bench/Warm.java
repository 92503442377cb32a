package spacefs.bench;

import com.google.common.collect.ImmutableMap;
import java.io.IOException;
import java.nio.file.Path;
import java.util.List;

/** One node reads the folder of small files again, beside the same reads of the local disk. */
final class Warm implements Workload {
  private static final String SHARE = "share of the local rate";
  private static final int PASSES = 3;

  @Override
  public String title() {
    return "Read 4,000 small files again";
  }

  @Override
  public int nodes() {
    return 1;
  }

  @Override
  public boolean suits(Contender contender) {
    return contender != Contender.BINDFS;
  }

  @Override
  public Run prepare(Round round) throws IOException {
    List<Sample> files = Sample.writeFolder(round.export(), round);
    return bed -> {
      Path mount = bed.mounts.get(0);
      Sample.check(mount, files);
      Sample.check(round.export(), files);
      double local = 0;
      double mounted = 0;
      for (int pass = 0; pass < PASSES; pass++) {
        local += Workload.seconds(() -> Sample.check(round.export(), files));
        mounted += Workload.seconds(() -> Sample.check(mount, files));
      }
      return ImmutableMap.of(
          SECONDS,
          mounted / PASSES,
          "files a second",
          PASSES * files.size() / mounted,
          SHARE,
          local / mounted);
    };
  }

  @Override
  public List<Target> targets(Results results) {
    return List.of(
        Target.atLeast(0.8, SHARE + ", read-only", results.median(Contender.SPACEFS_RO, SHARE)),
        Target.atLeast(0.22, SHARE + ", read-write", results.median(Contender.SPACEFS, SHARE)));
  }
}
