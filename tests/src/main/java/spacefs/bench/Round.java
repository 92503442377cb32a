package spacefs.bench;

import java.nio.file.Path;

/**
 * What a workload needs to know to prepare one run.
 *
 * @param scratch a local directory outside the export
 * @param name what to call the run's files
 * @param scale the measured runs' share of the full size
 * @param share this run's share of a measured one
 * @param number counts the measured runs from zero
 */
record Round(Path export, Path scratch, String name, double scale, double share, int number) {
  static final int WARM_UP = -1;

  boolean isWarmUp() {
    return number == WARM_UP;
  }

  /** Scales a full size or count down to this run's. */
  long of(long full) {
    return Math.max(1, Math.round(full * scale * share));
  }
}
