package spacefs.bench;

import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;

/**
 * A node runs {@code du} over a large tree, and then does so again. Such a tree takes long to make,
 * so the measured runs share one, and each has a node of its own that has never seen it.
 */
class Walk implements Everyday {
  static final String EACH = "microseconds a file";

  private static final int MEMORY_MIB = 1024;

  private final int runs;
  private final Map<String, EmptyTree> trees = new HashMap<>();

  Walk(int runs) {
    this.runs = runs;
  }

  @Override
  public String title() {
    return "du of 200,000 files";
  }

  @Override
  public int nodes() {
    return runs;
  }

  @Override
  public double warmUpShare() {
    return 1.0 / 16;
  }

  @Override
  public boolean writes() {
    return false;
  }

  @Override
  public Run prepare(Round round) {
    if (round.isWarmUp()) {
      EmptyTree tree = tree(round, round.name(), 200_000);
      return bed -> {
        bed.mounts.forEach(tree::walk);
        return Map.of();
      };
    }
    EmptyTree tree = tree(round, "tree", 200_000);
    return bed -> walkTwice(bed, round, tree);
  }

  /** Plants the tree unless an earlier round has. */
  final EmptyTree tree(Round round, String name, long files) {
    return trees.computeIfAbsent(
        name, unused -> EmptyTree.plant(round.export(), name, round.of(files)));
  }

  static Map<String, Double> walkTwice(Testbed bed, Round round, EmptyTree tree) {
    Runnable walk = () -> tree.walk(bed.mounts.get(round.number()));
    Map<String, Double> figures = new LinkedHashMap<>(bed.cost(walk));
    figures.put(EACH, figures.getOrDefault(SECONDS, Double.NaN) * 1e6 / tree.files());
    double warm = Workload.seconds(walk);
    figures.put(WARM, warm);
    figures.put(EACH + ", warm", warm * 1e6 / tree.files());
    return figures;
  }

  @Override
  public void loadMooseFs(Testbed bed) {
    trees.values().stream()
        .filter(tree -> !tree.name().startsWith(Trial.JVM_WARM_UP))
        .forEach(tree -> tree.plantInMooseFs(bed));
  }

  @Override
  public List<Target> targets(Results results) {
    return List.of(results.leadOverMooseFs(1.5, SECONDS), results.leadOverMooseFs(4, WARM));
  }

  @Override
  public List<Target> memoryTargets(Results results) {
    return Footprint.targets(results, MEMORY_MIB, MEMORY_MIB);
  }
}
