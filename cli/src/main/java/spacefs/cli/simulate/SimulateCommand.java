package spacefs.cli.simulate;

import static java.util.Objects.requireNonNull;

import java.lang.management.ManagementFactory;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Locale;
import java.util.Set;
import java.util.function.IntFunction;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Mixin;
import picocli.CommandLine.Model.CommandSpec;
import picocli.CommandLine.Model.OptionSpec;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;
import picocli.CommandLine.Spec;
import spacefs.cli.text.Sizes;
import spacefs.core.UserError;
import spacefs.prefetch.PrefetcherKind;
import spacefs.sim.Hardware;
import spacefs.sim.Policy;
import spacefs.sim.report.Report;
import spacefs.sim.study.Paper;
import spacefs.sim.study.Sweep;
import spacefs.sim.trace.Trace;
import spacefs.sim.trace.TraceReader;
import spacefs.sim.trace.Workload;

@Command(
    name = "simulate",
    description = "Replay a trace on clusters of other sizes, or run a paper's experiments.",
    sortOptions = false,
    footer =
        "%nExample: spacefs simulate node*.csv --nodes 4,16,64 --cache-size 1G,2G --html report.html")
public final class SimulateCommand implements Runnable {
  private static final int GENERATED_NODES = 32;
  private static final int MIN_BLOCKS_IN_CACHE = 4;

  @Parameters(
      paramLabel = "TRACE",
      description = "Files from spacefs trace, which are merged by time.")
  private List<Path> traces = new ArrayList<>();

  @Option(
      names = "--paper",
      split = ",",
      paramLabel = "NAME",
      description = "Run the experiments of: ${COMPLETION-CANDIDATES}.")
  private List<Paper> papers = new ArrayList<>();

  @Option(
      names = "--generate",
      paramLabel = "KIND",
      description = "Replay a generated trace: ${COMPLETION-CANDIDATES}.")
  private @Nullable Workload workload;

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

  @Option(
      names = "--seed",
      paramLabel = "N",
      description = "The same seed gives the same results (default: 1).")
  private long seed = 1;

  @Mixin private Outputs outputs = new Outputs();

  @Spec private @Nullable CommandSpec spec;

  @Override
  public void run() {
    if (Stream.of(!traces.isEmpty(), !papers.isEmpty(), workload != null)
            .filter(given -> given)
            .count()
        != 1) {
      throw new UserError(
          "Give one thing to simulate: trace files, --generate KIND or --paper NAME.");
    }
    outputs.check(traces);
    try {
      outputs.write(papers.isEmpty() ? List.of(sweep()) : reproduce());
    } catch (OutOfMemoryError e) {
      throw new UserError(
          "The simulation does not fit in memory; shorten the trace, or set SPACEFS_JAVA_OPTS=-Xmx with a larger size.",
          e);
    }
  }

  private List<Report> reproduce() {
    Set<String> allowed = Set.of("--paper", "--seed", "--json", "--csv", "--html", "--update");
    for (OptionSpec option : requireNonNull(spec).commandLine().getParseResult().matchedOptions()) {
      if (!allowed.contains(option.longestName())) {
        throw new UserError(
            "A paper sets its own parameters; drop "
                + option.longestName()
                + ", or use --generate.");
      }
    }
    List<Report> reports = new ArrayList<>();
    for (Paper paper : papers) {
      System.err.println("Running " + paper + ".");
      reports.add(paper.run(seed));
    }
    return reports;
  }

  private Report sweep() {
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
    Workload kind = workload;
    if (kind != null) {
      return sweep(
          GENERATED_NODES, PrefetcherKind.NONE, count -> kind.generate(count, reads, rate, seed));
    }
    Trace trace = TraceReader.read(traces);
    return sweep(trace.nodeCount(), PrefetcherKind.AAP, count -> trace);
  }

  private Report sweep(int usualNodes, PrefetcherKind usualPrefetcher, IntFunction<Trace> source) {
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
        ManagementFactory.getThreadMXBean()::getCurrentThreadCpuTime,
        perSecond ->
            System.err.printf(
                Locale.ROOT,
                "Replayed %.2f million accesses for each second of this thread's CPU time.%n",
                perSecond / 1e6));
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
