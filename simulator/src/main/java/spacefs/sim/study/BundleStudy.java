package spacefs.sim.study;

import java.util.ArrayList;
import java.util.List;
import java.util.SplittableRandom;
import spacefs.prefetch.Admission;
import spacefs.sim.report.Figure;
import spacefs.sim.report.Report;
import spacefs.sim.report.Row;

/** The experiments of Otoo, Rotem and Seshadri, "Efficient Algorithms for Multi-File Caching". */
final class BundleStudy {
  private static final int FILES = 200;
  private static final int JOBS = 150;
  private static final int SEGMENTS = 5;
  private static final long GIGABYTE = 1_000_000_000;
  private static final long SMALLEST_CACHE_BYTES = 70 * GIGABYTE;

  private BundleStudy() {}

  static Report run(long seed) {
    List<Row> rows = new ArrayList<>();
    for (int gapSeconds : List.of(40, 60, 120)) {
      for (int cacheGb : List.of(70, 90, 110, 130)) {
        rows.add(run(Admission.FCFS, false, gapSeconds, cacheGb, seed));
        rows.add(run(Admission.GRV, false, gapSeconds, cacheGb, seed));
        rows.add(run(Admission.GRV, true, gapSeconds, cacheGb, seed));
      }
    }
    List<Row> loaded = rows.stream().filter(row -> row.number("arrival_s") < 120).toList();
    Claims claims = new Claims();
    claims.below(
        "GRV responds sooner under load",
        "grv / fcfs at 40 and 60 s",
        Claims.ratios(loaded, "response_s", "policy", "grv", "fcfs"),
        1);
    claims.below(
        "GRV has the shorter queue under load",
        "grv / fcfs at 40 and 60 s",
        Claims.ratios(loaded, "queue_length", "policy", "grv", "fcfs"),
        1);
    claims.below(
        "FCFS can win with a light load and a large cache",
        "fcfs / grv at 120 s and 130 GB",
        Claims.ratios(
            Row.where(Row.where(rows, "arrival_s", 120), "cache_gb", 130),
            "response_s",
            "policy",
            "fcfs",
            "grv"),
        1);
    claims.below(
        "Our own goal: ageing keeps GRV ahead",
        "grv-aged / fcfs",
        Claims.ratios(rows, "response_s", "policy", "grv-aged", "fcfs"),
        1);
    return new Report(
        "bundles",
        rows,
        List.of(
            claims.figure(),
            Figure.pivot(
                "Response time in s", rows, "arrival_s", "cache_gb", "response_s", "policy"),
            Figure.pivot(
                "Mean queue length", rows, "arrival_s", "cache_gb", "queue_length", "policy"),
            Figure.pivot(
                "Longest wait in s", rows, "arrival_s", "cache_gb", "longest_wait_s", "policy")));
  }

  private static Row run(Admission policy, boolean ageing, int gapSeconds, int cacheGb, long seed) {
    SplittableRandom random = new SplittableRandom(seed);
    double response = 0;
    double queue = 0;
    double longestWait = 0;
    for (int segment = 0; segment < SEGMENTS; segment++) {
      long[] sizes = random.longs(FILES, 500_000, 4 * GIGABYTE).toArray();
      BundleCache.Outcome outcome =
          new BundleCache(policy, ageing, cacheGb * GIGABYTE, sizes)
              .run(jobs(sizes, gapSeconds, random));
      response += outcome.responseSeconds() / SEGMENTS;
      queue += outcome.queueLength() / SEGMENTS;
      longestWait += outcome.longestWaitSeconds() / SEGMENTS;
    }
    return new Row()
        .with("arrival_s", gapSeconds)
        .with("cache_gb", cacheGb)
        .with("policy", policy + (ageing ? "-aged" : ""))
        .with("response_s", response)
        .with("queue_length", queue)
        .with("longest_wait_s", longestWait);
  }

  /** Like the paper, this leaves out a job that could never fit. */
  private static List<BundleCache.Job> jobs(long[] sizes, int gapSeconds, SplittableRandom random) {
    List<BundleCache.Job> jobs = new ArrayList<>();
    long nanos = 0;
    while (jobs.size() < JOBS) {
      int count = random.nextInt(1, 26);
      List<Integer> files = random.ints(0, FILES).distinct().limit(count).boxed().toList();
      if (files.stream().mapToLong(file -> sizes[file]).sum() <= SMALLEST_CACHE_BYTES) {
        nanos += (long) (random.nextExponential() * gapSeconds * 1e9);
        jobs.add(new BundleCache.Job(nanos, files));
      }
    }
    return jobs;
  }
}
