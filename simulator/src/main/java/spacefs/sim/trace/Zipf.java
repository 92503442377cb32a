package spacefs.sim.trace;

import java.util.Arrays;
import java.util.SplittableRandom;

/** Draws ranks from 0, each with a chance in proportion to 1 / (rank + 1) to the power alpha. */
public final class Zipf {
  private final double[] cumulative;

  public Zipf(int count, double alpha) {
    cumulative = new double[count];
    Arrays.setAll(
        cumulative,
        rank -> StrictMath.pow(rank + 1, -alpha) + (rank == 0 ? 0 : cumulative[rank - 1]));
  }

  public int draw(SplittableRandom random) {
    int at = Arrays.binarySearch(cumulative, random.nextDouble(cumulative[cumulative.length - 1]));
    return at < 0 ? -at - 1 : at;
  }
}
