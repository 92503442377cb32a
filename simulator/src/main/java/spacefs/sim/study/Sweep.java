package spacefs.sim.study;

import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.function.DoubleConsumer;
import java.util.function.IntFunction;
import java.util.function.LongSupplier;
import java.util.function.Supplier;
import spacefs.prefetch.PrefetcherKind;
import spacefs.sim.Hardware;
import spacefs.sim.Machine;
import spacefs.sim.Policy;
import spacefs.sim.Setup;
import spacefs.sim.Tally;
import spacefs.sim.report.Figure;
import spacefs.sim.report.Report;
import spacefs.sim.report.Row;
import spacefs.sim.trace.Trace;

/** Replays one trace on every combination of some clusters. */
public record Sweep(
    List<Policy> policies,
    List<Integer> nodes,
    List<Long> cacheSizes,
    List<Long> blockSizes,
    PrefetcherKind prefetcher,
    Hardware hardware,
    long seed) {
  private static final double MIB = 1 << 20;
  private static final int BUSIEST_FILES = 10;

  private record Run(Setup setup, Tally tally) {}

  /**
   * Runs every combination, those of one trace side by side.
   *
   * @param traces gives the trace for a number of nodes
   * @param speed is told how many accesses were replayed in each second of {@code nanos}
   */
  public Report run(IntFunction<Trace> traces, LongSupplier nanos, DoubleConsumer speed) {
    long spentNanos = 1;
    List<Row> rows = new ArrayList<>();
    List<Row> plotted = new ArrayList<>();
    Trace trace = traces.apply(nodes.get(0));
    for (int count : nodes) {
      trace = count == nodes.get(0) ? trace : traces.apply(count);
      long before = nanos.getAsLong();
      List<Run> runs = replay(trace, count);
      spentNanos += nanos.getAsLong() - before;
      for (Run run : runs) {
        rows.add(row(trace, run.setup, run.tally));
        plotted.add(
            row(trace, run.setup, run.tally)
                .with("server_mb", run.tally.serverBytes() / MIB)
                .with("cluster", label(count, run.setup.policy())));
      }
    }
    speed.accept(1e9 * rows.size() * trace.size() / spentNanos);
    return new Report(
        trace.name(),
        rows,
        List.of(
            Figure.columns(
                "Runs",
                rows,
                "policy",
                "nodes",
                "cache_mb",
                "block_kb",
                "service_ms",
                "local_pct",
                "peer_pct",
                "server_pct",
                "server_bytes"),
            Figure.pivot(
                "Mean time of a read, in ms",
                plotted,
                "block_kb",
                "cache_mb",
                "service_ms",
                "cluster"),
            Figure.pivot(
                "Read from the server, in MiB",
                plotted,
                "block_kb",
                "cache_mb",
                "server_mb",
                "cluster"),
            busiestFiles(trace)));
  }

  private List<Run> replay(Trace trace, int count) {
    List<Supplier<Run>> runs = new ArrayList<>();
    for (long block : blockSizes) {
      for (long cache : cacheSizes) {
        for (Policy policy : policies) {
          Setup setup = new Setup(policy, count, cache, (int) block, prefetcher, hardware, seed);
          runs.add(() -> new Run(setup, Machine.replay(setup, trace, 0)));
        }
      }
    }
    return Cores.run(runs);
  }

  private String label(int count, Policy policy) {
    return count + (count == 1 ? " node" : " nodes") + (policies.size() > 1 ? ", " + policy : "");
  }

  static Row row(Trace trace, Setup setup, Tally tally) {
    long cache = setup.cacheBytes();
    Row row =
        new Row()
            .with("trace", trace.name())
            .with("policy", setup.policy())
            .with("nodes", setup.nodes());
    return (cache % (1 << 20) == 0
            ? row.with("cache_mb", cache >> 20)
            : row.with("cache_mb", cache / MIB))
        .with("block_kb", setup.blockBytes() / 1024.0)
        .with("reads", tally.reads())
        .with("service_ms", tally.serviceMillis())
        .with("local_pct", tally.localPercent())
        .with("peer_pct", tally.peerPercent())
        .with("server_pct", tally.serverPercent())
        .with("server_bytes", tally.serverBytes())
        .with("waste_pct", tally.wastePercent())
        .with("memory_pct", tally.memoryPercent())
        .with("digest_pct", tally.digestPercent())
        .with("placement_pct", tally.placementPercent())
        .with("message_pct", tally.messagePercent())
        .with("false_hits_per_s", tally.falseHitsPerNodeSecond())
        .with("imbalance_pct", tally.imbalancePercent());
  }

  private static Figure busiestFiles(Trace trace) {
    Map<String, Long> bytes = new TreeMap<>();
    for (int i = 0; i < trace.size(); i++) {
      bytes.merge(trace.fileName(trace.file(i)), (long) trace.length(i), Long::sum);
    }
    return Figure.table(
        "Busiest files",
        bytes.entrySet().stream()
            .sorted(Map.Entry.<String, Long>comparingByValue().reversed())
            .limit(BUSIEST_FILES)
            .map(file -> new Row().with("bytes", file.getValue()).with("file", file.getKey()))
            .toList());
  }
}
