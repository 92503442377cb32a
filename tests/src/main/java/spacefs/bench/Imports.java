package spacefs.bench;

import static com.google.common.base.Preconditions.checkState;

import java.nio.file.Path;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.function.IntFunction;
import spacefs.cluster.Shell;

/**
 * Four nodes import pandas from the mount at once, and then again. Every run has a copy of Debian's
 * pandas and of the packages that it imports, without their test suites.
 */
final class Imports implements Everyday {
  private static final String PACKAGES = "/usr/lib/python3/dist-packages";

  /** Prints how many modules came from the given directory, and a result that needs them. */
  private static final String PROGRAM =
      """
      import sys
      sys.path.insert(0, sys.argv[1])
      import pandas
      files = [getattr(module, '__file__', None) or '' for module in list(sys.modules.values())]
      assert pandas.__file__.startswith(sys.argv[1]), pandas.__file__
      print(sum(file.startswith(sys.argv[1]) for file in files), pandas.Series(range(100)).sum())
      """;

  @Override
  public String title() {
    return "4 nodes import pandas";
  }

  @Override
  public int nodes() {
    return 4;
  }

  @Override
  public boolean writes() {
    return false;
  }

  @Override
  public Run prepare(Round round) {
    Path copy = round.export().resolve(round.name());
    new Shell()
        .with("FROM", PACKAGES)
        .with("TO", copy)
        .bash(
            """
            mkdir "$TO"
            tar -ch -C "$FROM" --exclude=tests pandas numpy dateutil pytz six.py | tar -x -C "$TO"
            """);
    String answer = importFrom(copy);
    return bed -> {
      IntFunction<String> job = node -> importFrom(bed.mounts.get(node).resolve(round.name()));
      Runnable everywhere =
          () -> {
            for (String found : Testbed.together(nodes(), job)) {
              checkState(found.equals(answer), "Python printed %s instead of %s", found, answer);
            }
          };
      long sentBefore = bed.server.sentBytes();
      Map<String, Double> figures = new LinkedHashMap<>(bed.cost(everywhere));
      figures.put("MiB sent", (bed.server.sentBytes() - sentBefore) / (double) (1 << 20));
      if (!round.isWarmUp()) {
        figures.put(WARM, Workload.seconds(everywhere));
        Application.run("diff", "-rq", copy, bed.mounts.get(0).resolve(round.name()));
      }
      return figures;
    };
  }

  private static String importFrom(Path directory) {
    return Application.run("/usr/bin/python3", "-I", "-B", "-c", PROGRAM, directory);
  }

  @Override
  public List<Target> targets(Results results) {
    return List.of(results.leadOverMooseFs(1, SECONDS));
  }
}
