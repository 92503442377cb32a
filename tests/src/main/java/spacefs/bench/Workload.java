package spacefs.bench;

import java.io.IOException;
import java.util.List;
import java.util.Map;

/** One kind of work, and what spacefs must reach on it. */
interface Workload extends AutoCloseable {
  String SECONDS = "seconds";
  String WARM = "seconds, warm";
  String COPIES = "copies sent";
  String BUSY = "share of the processors in use";
  String NODE_CPU = "nodes' processor seconds";
  String SERVER_CPU = "server's processor seconds";

  /** One run on files that its nodes have not seen. Returns its figures by name. */
  interface Run {
    Map<String, Double> measure(Testbed bed) throws IOException;
  }

  /** A few words for the chart and the tables. */
  String title();

  /** The figure that the chart shows. */
  default String headline() {
    return SECONDS;
  }

  int nodes();

  /** The speed of every link as a share of {@code --mbit}, or zero for no limit. */
  default double linkShare() {
    return 1;
  }

  /** The size of each of a JVM's warm-ups, as a share of a measured run. */
  default double warmUpShare() {
    return 1;
  }

  /** How many times the usual four minutes a run may take before it counts as stuck. */
  default int timeoutFactor() {
    return 1;
  }

  /** Whether each contender starts with an empty export, and its writes settle between runs. */
  default boolean writes() {
    return false;
  }

  default boolean suits(Contender contender) {
    return contender != Contender.SPACEFS_RO && contender != Contender.BINDFS;
  }

  /** Puts the prepared files into MooseFS. */
  default void loadMooseFs(Testbed bed) {
    MooseFs.copyIn(bed.export, bed.store);
  }

  /** Makes the files for one run, which every contender then gets in turn. */
  Run prepare(Round round) throws IOException;

  List<Target> targets(Results results);

  default List<Target> memoryTargets(Results results) {
    return Footprint.targets(results, 300, 512);
  }

  @Override
  default void close() {}

  static double seconds(Runnable work) {
    long start = System.nanoTime();
    work.run();
    return (System.nanoTime() - start) / 1e9;
  }
}
