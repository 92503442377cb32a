package spacefs.bench;

import java.util.LinkedHashMap;
import java.util.Map;

/**
 * Something that people do all day, over links with no limit. Unless it says otherwise, it writes,
 * from one node.
 */
interface Everyday extends Workload {
  @Override
  default int nodes() {
    return 1;
  }

  @Override
  default double linkShare() {
    return 0;
  }

  @Override
  default double warmUpShare() {
    return 0.25;
  }

  @Override
  default boolean writes() {
    return true;
  }

  @Override
  default boolean suits(Contender contender) {
    return contender == Contender.SPACEFS
        || contender == Contender.MOOSEFS
        || contender == Contender.BINDFS;
  }

  /** Adds the figures of a run's second part, each with the qualifier after its name. */
  static Map<String, Double> join(
      Map<String, Double> first, String qualifier, Map<String, Double> second) {
    Map<String, Double> figures = new LinkedHashMap<>(first);
    second.forEach((figure, value) -> figures.put(figure + qualifier, value));
    return figures;
  }
}
