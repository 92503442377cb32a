package spacefs.bench;

import java.io.IOException;
import java.util.Collections;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;

/**
 * The herd at 1, 2, 4, 8 and 16 nodes. The file and the links are small, so that a few cores can
 * carry sixteen nodes' traffic. Every rival sends a copy for each node, so one stands for them all.
 */
final class Scaling implements Workload {
  private static final List<Integer> HERDS = List.of(1, 2, 4, 8, 16);

  @Override
  public String title() {
    return "16 nodes read one 8 MiB file";
  }

  @Override
  public String headline() {
    return figure(nodes(), SECONDS);
  }

  @Override
  public int nodes() {
    return Collections.max(HERDS);
  }

  @Override
  public double linkShare() {
    return 1.0 / 8;
  }

  /** The measured file is too small to warm a JVM up. */
  @Override
  public double warmUpShare() {
    return 3;
  }

  @Override
  public boolean suits(Contender contender) {
    return contender == Contender.SPACEFS || contender == Contender.SSHFS;
  }

  @Override
  public Run prepare(Round round) throws IOException {
    Map<Integer, Sample> files = new LinkedHashMap<>();
    for (int herd : round.isWarmUp() ? List.of(nodes()) : HERDS) {
      files.put(herd, Sample.write(round.export(), round.name() + "/" + herd, round.of(8 << 20)));
    }
    return bed -> {
      Map<String, Double> figures = new LinkedHashMap<>();
      files.forEach(
          (herd, file) ->
              bed.readTogether(Collections.nCopies(herd, List.of(file)))
                  .forEach((what, value) -> figures.put(figure(herd, what), value)));
      return figures;
    };
  }

  @Override
  public List<Target> targets(Results results) {
    String copies = figure(nodes(), COPIES);
    return List.of(Target.atMost(1.25, copies, results.median(Contender.SPACEFS, copies)));
  }

  private static String figure(int herd, String what) {
    return herd + (herd == 1 ? " node: " : " nodes: ") + what;
  }
}
