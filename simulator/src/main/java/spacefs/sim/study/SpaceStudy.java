package spacefs.sim.study;

import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.function.Supplier;
import java.util.stream.IntStream;
import spacefs.prefetch.PrefetcherKind;
import spacefs.sim.Hardware;
import spacefs.sim.Machine;
import spacefs.sim.Policy;
import spacefs.sim.Setup;
import spacefs.sim.report.Figure;
import spacefs.sim.report.Report;
import spacefs.sim.report.Row;
import spacefs.sim.trace.Trace;
import spacefs.sim.trace.Workload;

/** The experiments of Akon et al., "SPACE: A lightweight collaborative caching for clusters". */
final class SpaceStudy {
  /** Gigabit links and the paper's ideal RAID, which starts every access at once. */
  static final Hardware HARDWARE =
      new Hardware(
          Hardware.GIGABIT, 50_000, Double.POSITIVE_INFINITY, 5_000_000, Integer.MAX_VALUE, 50_000);

  private static final int NODES = 32;
  private static final int READS = 500_000;
  private static final int WARM_UP = 200_000;
  private static final int RATE = 5;

  private SpaceStudy() {}

  static Report run(long seed) {
    List<Supplier<Row>> runs = new ArrayList<>();
    List<Supplier<Row>> blockRuns = new ArrayList<>();
    for (Workload workload : Workload.values()) {
      Trace trace = workload.generate(NODES, READS, RATE, seed);
      for (int cacheMb : List.of(32, 64, 96, 128)) {
        for (Policy policy : Policy.values()) {
          runs.add(() -> replay(trace, policy, cacheMb, 32, seed).with("experiment", "cache"));
        }
      }
      for (int blockKb : List.of(16, 32, 48, 64)) {
        blockRuns.add(
            () -> replay(trace, Policy.SPACE_BLOOM, 64, blockKb, seed).with("experiment", "block"));
      }
    }
    runs.addAll(blockRuns);
    for (int rate : List.of(1, RATE, 25)) {
      Trace trace = Workload.ZIPF_3.generate(NODES, READS, rate, seed);
      runs.add(
          () ->
              replay(trace, Policy.SPACE_BLOOM, 64, 32, seed)
                  .with("experiment", "rate")
                  .with("reads_per_s", rate));
    }
    List<Row> rows = Cores.run(runs);
    List<Row> grid = Row.where(rows, "experiment", "cache");
    List<Row> blocks = Row.where(rows, "experiment", "block");
    List<Row> rates = Row.where(rows, "experiment", "rate");
    List<Row> middle = Row.where(grid, "cache_mb", 64);
    return new Report(
        "space",
        rows,
        List.of(
            claims(grid),
            Figure.pivot("Service time in ms", grid, "trace", "cache_mb", "service_ms", "policy"),
            Figure.columns(
                "Where reads were served, overheads and load balance, with 64 MB",
                middle.stream()
                    .filter(row -> List.of("pqrs-1", "zipf-3").contains(row.text("trace")))
                    .toList(),
                "trace",
                "policy",
                "local_pct",
                "peer_pct",
                "server_pct",
                "memory_pct",
                "digest_pct",
                "placement_pct",
                "message_pct",
                "imbalance_pct"),
            Figure.pivot(
                "Service time in ms by block size, with 64 MB",
                blocks,
                "policy",
                "block_kb",
                "service_ms",
                "trace"),
            Figure.columns(
                "SPACE with Bloom digests by each node's rate of reads, with 64 MB",
                rates,
                "trace",
                "reads_per_s",
                "service_ms",
                "server_pct")));
  }

  private static Row replay(Trace trace, Policy policy, long cacheMb, int blockKb, long seed) {
    Setup setup =
        new Setup(policy, NODES, cacheMb << 20, blockKb << 10, PrefetcherKind.NONE, HARDWARE, seed);
    return Sweep.row(trace, setup, Machine.replay(setup, trace, WARM_UP));
  }

  private static Figure claims(List<Row> grid) {
    Claims claims = new Claims();
    Policy space = Policy.SPACE_BLOOM;
    faster(claims, grid, "SPACE is near Global LRU", space, Policy.GLOBAL_LRU, 1.1);
    faster(claims, grid, "SPACE is ahead of N-chance", space, Policy.N_CHANCE, 1);
    faster(claims, grid, "SPACE is ahead of GreedyDual", space, Policy.GREEDY_DUAL, 1);
    faster(claims, grid, "Bloom digests do as well as exact ones", space, Policy.SPACE_EXACT, 1.05);
    List<Row> bloom = Row.where(grid, "policy", space);
    claims.below(
        "Bloom digests take little memory",
        "% of the cache",
        Claims.column(bloom, "memory_pct"),
        1.6);
    claims.below(
        "Exact digests take little memory",
        "% of the cache",
        Claims.column(Row.where(grid, "policy", Policy.SPACE_EXACT), "memory_pct"),
        3);
    // On a broadcast channel each digest travels once, and all nodes share the one link.
    double[] digests =
        Arrays.stream(Claims.column(bloom, "digest_pct"))
            .map(each -> each * NODES / (NODES - 1))
            .toArray();
    double[] placed = Claims.column(bloom, "placement_pct");
    claims.below("Bloom digests take little of the network", "% of one shared link", digests, 0.1);
    claims.below(
        "So do digests and placements together",
        "% of one shared link",
        IntStream.range(0, placed.length)
            .mapToDouble(i -> digests[i] + NODES * placed[i])
            .toArray(),
        0.1);
    faster(
        claims,
        grid,
        "Our own goal: the default is near Global LRU",
        Policy.DEFAULT,
        Policy.GLOBAL_LRU,
        1.1);
    return claims.figure();
  }

  private static void faster(
      Claims claims, List<Row> grid, String claim, Policy policy, Policy rival, double limit) {
    claims.below(
        claim,
        "time of " + policy + " / " + rival,
        Claims.ratios(grid, "service_ms", "policy", policy, rival),
        limit);
  }
}
