package spacefs.sim.study;

import java.util.ArrayList;
import java.util.List;
import spacefs.cache.CachePolicy;
import spacefs.cache.DigestKind;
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
import spacefs.sim.trace.Workload;

/** What the mount's gossip costs each node as the cluster grows and every cache churns. */
final class ScaleStudy {
  private static final int READS_PER_NODE = 1500;
  private static final int READS_PER_SECOND = 200;
  private static final int BLOCK_BYTES = 32 << 10;
  private static final long CACHE_BYTES = 16 << 20;

  private ScaleStudy() {}

  static Report run(long seed) {
    List<Row> rows = new ArrayList<>();
    int group = CachePolicy.standard(DigestKind.BLOOM).groupSize();
    for (int nodes : List.of(32, 256, 1024)) {
      Trace trace = Workload.ZIPF_3.generate(nodes, nodes * READS_PER_NODE, READS_PER_SECOND, seed);
      Setup setup =
          new Setup(
              Policy.DEFAULT,
              nodes,
              CACHE_BYTES,
              BLOCK_BYTES,
              PrefetcherKind.NONE,
              SpaceStudy.HARDWARE,
              seed);
      Tally tally = Machine.replay(setup, trace, trace.size() / 2);
      rows.add(
          Sweep.row(trace, setup, tally)
              .with("digest_kb_per_s", tally.digestPercent() / 100 * Hardware.GIGABIT / 1024)
              .with(
                  "all_to_all_pct",
                  tally.digestPercent() * (nodes - 1) / Math.min(group, nodes - 1)));
    }
    Claims claims = new Claims();
    claims.below(
        "Our own goal: gossip stays small",
        "% of a node's link",
        Claims.column(rows, "digest_pct"),
        1);
    return new Report(
        "scale",
        rows,
        List.of(
            claims.figure(),
            Figure.columns(
                "For each node",
                rows,
                "nodes",
                "digest_kb_per_s",
                "digest_pct",
                "all_to_all_pct",
                "false_hits_per_s",
                "peer_pct",
                "server_pct")));
  }
}
