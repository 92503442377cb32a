package spacefs.bench;

import java.util.List;
import java.util.Map;

/** After the usual walk, the same node walks a tree ten times as large, to show any cliff. */
final class Millions extends Walk {
  private static final String SMALL = ", 200,000 files";

  Millions(int runs) {
    super(runs);
  }

  @Override
  public String title() {
    return "du of 2 million files";
  }

  @Override
  public int timeoutFactor() {
    return 10;
  }

  @Override
  public Run prepare(Round round) {
    Run small = super.prepare(round);
    if (round.isWarmUp()) {
      return small;
    }
    EmptyTree large = tree(round, "large-tree", 2_000_000);
    return bed -> {
      Map<String, Double> before = small.measure(bed);
      return Everyday.join(walkTwice(bed, round, large), SMALL, before);
    };
  }

  @Override
  public List<Target> targets(Results results) {
    double growth =
        results.median(Contender.SPACEFS, EACH) / results.median(Contender.SPACEFS, EACH + SMALL);
    return List.of(Target.atMost(1.5, "time for a file, times that at 200,000", growth));
  }
}
