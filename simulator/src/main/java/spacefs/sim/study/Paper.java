package spacefs.sim.study;

import java.util.Locale;
import spacefs.sim.report.Report;

/** The studies that need no trace. */
public enum Paper {
  SPACE,
  AAP,
  BUNDLES,
  STICS,
  /** Not a paper's: the mount's gossip in large clusters. */
  SCALE;

  public Report run(long seed) {
    return switch (this) {
      case SPACE -> SpaceStudy.run(seed);
      case AAP -> AapStudy.run(seed);
      case BUNDLES -> BundleStudy.run(seed);
      case STICS -> SticsStudy.run(seed);
      case SCALE -> ScaleStudy.run(seed);
    };
  }

  @Override
  public String toString() {
    return name().toLowerCase(Locale.ROOT);
  }
}
