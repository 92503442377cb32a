package spacefs.bench;

import java.io.IOException;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;

/** One kind of work, and what spacefs must reach on it. */
interface Workload {
  String SECONDS = "seconds";
  String COPIES = "copies sent";

  /** One run on files that no node has seen. Returns its figures by name. */
  interface Run {
    Map<String, Double> measure(Testbed bed) throws IOException;
  }

  int nodes();

  default boolean isShaped() {
    return true;
  }

  default boolean writes() {
    return false;
  }

  default boolean suits(Contender contender) {
    return contender != Contender.SPACEFS_RO;
  }

  /**
   * Makes the files for one run, which every contender then gets in turn.
   *
   * @param scratch a local directory outside the export
   * @param name what to call them
   * @param scale their share of the full size
   */
  Run prepare(Path export, Path scratch, String name, double scale) throws IOException;

  List<Target> targets(Results results);

  static double seconds(Runnable work) {
    long start = System.nanoTime();
    work.run();
    return (System.nanoTime() - start) / 1e9;
  }
}
