package spacefs.bench;

import static com.google.common.base.Preconditions.checkState;

import java.io.IOException;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import spacefs.cluster.Shell;

/** One node clones a repository from the local disk, and then asks twice for its status. */
final class Clone implements Everyday {
  private static final int FILES_PER_DIRECTORY = 20;

  @Override
  public String title() {
    return "git clone 4,000 small files";
  }

  @Override
  public Run prepare(Round round) throws IOException {
    List<Sample> files = new ArrayList<>();
    for (int i = 0; i < round.of(4000); i++) {
      String name = "%s/d%03d/f%04d.c".formatted(round.name(), i / FILES_PER_DIRECTORY, i);
      files.add(Sample.write(round.scratch(), name, 2 << 10));
    }
    Shell shell =
        new Shell()
            .with("GIT_CONFIG_GLOBAL", "/dev/null")
            .with("GIT_CONFIG_NOSYSTEM", 1)
            .with("SOURCE", round.scratch().resolve(round.name()));
    shell.bash(
        """
        cd "$SOURCE"
        git init -q
        git add .
        git -c gc.auto=0 -c user.name=bench -c user.email=bench@localhost commit -qm Files
        git repack -adq
        """);
    return bed -> {
      shell.with("CLONE", bed.mounts.get(0).resolve(round.name()));
      Map<String, Double> figures =
          new LinkedHashMap<>(
              bed.cost(() -> shell.bash("git clone -q --no-local \"$SOURCE\" \"$CLONE\"")));
      checkClean(shell);
      figures.put("seconds, second git status", Workload.seconds(() -> checkClean(shell)));
      bed.drain();
      Sample.check(bed.store, files);
      shell.with("CLONE", bed.store.resolve(round.name())).bash("git -C \"$CLONE\" fsck");
      return figures;
    };
  }

  private static void checkClean(Shell shell) {
    String changes = shell.bash("git -C \"$CLONE\" status --porcelain");
    checkState(changes.isEmpty(), "A fresh clone has changes:\n%s", changes);
  }

  @Override
  public List<Target> targets(Results results) {
    return List.of(results.leadOverMooseFs(2, SECONDS));
  }
}
