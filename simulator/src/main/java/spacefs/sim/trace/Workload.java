package spacefs.sim.trace;

import java.util.Arrays;
import java.util.HashSet;
import java.util.Locale;
import java.util.Set;
import java.util.SplittableRandom;

/** The SPACE paper's five traces: reads of 4 KiB from a 2 TiB store, each by a random node. */
public enum Workload {
  PQRS_1,
  PQRS_2,
  ZIPF_3,
  ZIPF_4,
  ZIPF_5;

  private static final int LEVELS = 29;
  private static final int SECTORS = 1 << LEVELS;
  private static final int SECTOR_BYTES = 4096;
  private static final int OBJECTS = 200_000;

  /** Makes {@code reads} reads in all, at a mean of {@code rate} a second on each node. */
  public Trace generate(int nodes, int reads, double rate, long seed) {
    SplittableRandom random = new SplittableRandom(seed);
    double gapNanos = 1e9 / (rate * nodes);
    Trace trace = new Trace(toString(), false);
    trace.growFile(trace.addFile("store"), (long) SECTORS * SECTOR_BYTES);
    long[] points =
        switch (this) {
          case PQRS_1 -> pqrs(reads, 0.54, 0.11, 0.26, random);
          case PQRS_2 -> pqrs(reads, 0.52, 0.03, 0.28, random);
          case ZIPF_3 -> zipf(reads, 0.3, 0.3, random);
          case ZIPF_4 -> zipf(reads, 0.4, 0.3, random);
          case ZIPF_5 -> zipf(reads, 0.3, 0.6, random);
        };
    Arrays.sort(points);
    for (long point : points) {
      long nanos = (long) ((double) (point >>> LEVELS) / SECTORS * gapNanos * reads);
      trace.add(
          nanos, random.nextInt(nodes), 0, point % SECTORS * SECTOR_BYTES, SECTOR_BYTES, false);
    }
    return trace;
  }

  @Override
  public String toString() {
    return name().toLowerCase(Locale.ROOT).replace('_', '-');
  }

  /**
   * Wang et al.'s model: halves time and space together, again and again. The chances are p for
   * early and low, q for early and high, r for late and low, and the rest for late and high.
   */
  private static long[] pqrs(int reads, double p, double q, double r, SplittableRandom random) {
    long[] points = new long[reads];
    for (int i = 0; i < reads; i++) {
      for (int level = 0; level < LEVELS; level++) {
        double draw = random.nextDouble();
        long late = draw >= p + q ? 1 : 0;
        long high = draw >= (late == 1 ? p + q + r : p) ? 1 : 0;
        points[i] |= (late << (LEVELS + level)) | (high << level);
      }
    }
    return points;
  }

  /** Uniform times, once sorted, are a Poisson stream. */
  private static long[] zipf(int reads, double alpha, double adjacency, SplittableRandom random) {
    int[] sectors = new int[OBJECTS];
    Set<Integer> taken = new HashSet<>();
    for (int i = 0; i < OBJECTS; i++) {
      boolean adjacent = i > 0 && random.nextDouble() < adjacency;
      sectors[i] = adjacent ? (sectors[i - 1] + 1) % SECTORS : random.nextInt(SECTORS);
      while (!taken.add(sectors[i])) {
        sectors[i] = random.nextInt(SECTORS);
      }
    }
    Zipf zipf = new Zipf(OBJECTS, alpha);
    long[] points = new long[reads];
    Arrays.setAll(points, i -> (random.nextLong(SECTORS) << LEVELS) | sectors[zipf.draw(random)]);
    return points;
  }
}
