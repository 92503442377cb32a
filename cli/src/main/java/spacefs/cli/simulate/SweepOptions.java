package spacefs.cli.simulate;

import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Locale;
import java.util.function.IntFunction;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Option;
import spacefs.cli.text.Sizes;
import spacefs.core.UserError;
import spacefs.prefetch.PrefetcherKind;
import spacefs.sim.Hardware;
import spacefs.sim.Policy;
import spacefs.sim.report.Report;
import spacefs.sim.study.Sweep;
import spacefs.sim.trace.Trace;
import spacefs.sim.trace.TraceReader;
import spacefs.sim.trace.Workload;

/** The clusters on which {@code spacefs simulate} replays a trace. */
final class SweepOptions {
  private static final int GENERATED_NODES = 32;
  private static final int MIN_BLOCKS_IN_CACHE = 4;

  @Option(names = "--reads", paramLabel = "N", description = "Its length (default: 1000000).")
  private int reads = 1_000_000;

  @Option(
      names = "--rate",
      paramLabel = "N",
      description = "Its reads a second on each node (default: 100).")
  private double rate = 100;

  @Option(
      names = "--nodes",
      split = ",",
      paramLabel = "N",
      description = "Sizes of the cluster (default: the trace's, or 32).")
  private List<Integer> nodes = new ArrayList<>();

  @Option(
      names = "--cache-size",
      split = ",",
      paramLabel = "SIZE",
      converter = Sizes.class,
      defaultValue = "1G",
      description = "Sizes of each node's cache (default: 1G).")
  private List<Long> cacheSizes = new ArrayList<>();

  @Option(
      names = "--block-size",
      split = ",",
      paramLabel = "SIZE",
      converter = Sizes.class,
      defaultValue = "256K",
      description = "Sizes of a block (default: 256K, as in a mount).")
  private List<Long> blockSizes = new ArrayList<>();

  @Option(
      names = "--policy",
      split = ",",
      paramLabel = "NAME",
      defaultValue = "default",
      description = "Any of: ${COMPLETION-CANDIDATES}.")
  private List<Policy> policies = new ArrayList<>();

  @Option(
      names = "--prefetch",
      paramLabel = "KIND",
      description = "aap, oba, is_ppm or none (default: aap; none for a generated trace).")
  private @Nullable PrefetcherKind prefetcher;

  @Option(
      names = "--link-gbit",
      paramLabel = "N",
      description = "Each link's gigabits a second (default: 10).")
  private double linkGigabits = 10;

  @Option(
      names = "--latency-ms",
      paramLabel = "N",
      description = "The network's delay, one way (default: 0.05).")
  private double latencyMillis = 0.05;

  @Option(
      names = "--disk-rate",
      paramLabel = "SIZE",
      converter = Sizes.class,
      description = "What the server's disk reads in a second (default: 1G).")
  private long diskBytes = 1 << 30;

  @Option(names = "--disk-ms", paramLabel = "N", description = "Its access time (default: 5).")
  private double diskMillis = 5;

  @Option(
      names = "--disk-depth",
      paramLabel = "N",
      description = "How many accesses it overlaps (default: 32).")
  private int diskDepth = 32;

  /** Sweeps over a generated trace, which is made anew for each size of the cluster. */
  Report run(Workload workload, long seed) {
    check();
    return run(
        GENERATED_NODES,
        PrefetcherKind.NONE,
        count -> workload.generate(count, reads, rate, seed),
        seed);
  }

  Report run(List<Path> traces, long seed) {
    check();
    Trace trace = TraceReader.read(traces);
    return run(trace.nodeCount(), PrefetcherKind.AAP, count -> trace, seed);
  }

  private void check() {
    nodes.forEach(count -> require("--nodes", count, 1, TraceReader.MAX_NODES));
    blockSizes.forEach(bytes -> require("--block-size", bytes, 4096, 64 << 20));
    cacheSizes.forEach(
        bytes ->
            require(
                "--cache-size",
                bytes,
                MIN_BLOCKS_IN_CACHE * Collections.max(blockSizes),
                1L << 44));
    require("--reads", reads, 1, Trace.MAX_ACCESSES);
    require("--rate", rate, 0.01, 1e7);
    require("--link-gbit", linkGigabits, 0.001, 1e4);
    require("--latency-ms", latencyMillis, 0, 1e4);
    require("--disk-rate", diskBytes, 1 << 20, 1L << 44);
    require("--disk-ms", diskMillis, 0, 1e4);
    require("--disk-depth", diskDepth, 1, 1e6);
  }

  private Report run(
      int usualNodes, PrefetcherKind usualPrefetcher, IntFunction<Trace> source, long seed) {
    Hardware hardware =
        new Hardware(
            linkGigabits * Hardware.GIGABIT,
            (long) (latencyMillis * 1e6),
            (double) diskBytes,
            (long) (diskMillis * 1e6),
            diskDepth,
            50_000);
    Sweep sweep =
        new Sweep(
            distinct(policies),
            nodes.isEmpty() ? List.of(usualNodes) : distinct(nodes),
            distinct(cacheSizes),
            distinct(blockSizes),
            prefetcher != null ? prefetcher : usualPrefetcher,
            hardware,
            seed);
    return sweep.run(
        source,
        System::nanoTime,
        perSecond ->
            System.err.printf(
                Locale.ROOT, "Replayed %.2f million accesses a second.%n", perSecond / 1e6));
  }

  private static <T> List<T> distinct(List<T> values) {
    return values.stream().distinct().toList();
  }

  private static void require(String option, Number value, Number least, Number most) {
    if (!(value.doubleValue() >= least.doubleValue()
        && value.doubleValue() <= most.doubleValue())) {
      throw new UserError(
          option
              + " cannot be "
              + value
              + "; give a value from "
              + least
              + " to "
              + most.longValue()
              + ".");
    }
  }
}
