package spacefs.sim.study;

import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.SplittableRandom;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import spacefs.sim.report.Figure;
import spacefs.sim.report.Report;
import spacefs.sim.report.Row;
import spacefs.sim.trace.Zipf;

/** The STICS paper's comparison of private and shared caches, beside its equations 1 to 3. */
final class SticsStudy {
  private static final int BLOCKS = 5000;
  private static final int REQUESTS = 100_000;
  private static final List<Integer> SIZES = List.of(5, 50, 500, 1000, 2000, 3000, 4000, 5000);
  private static final List<Integer> RATIOS = List.of(1, 2, 5, 21);

  private SticsStudy() {}

  static Report run(long seed) {
    List<Row> rows = new ArrayList<>();
    List<Row> crossings = new ArrayList<>();
    for (String workload : List.of("oltp", "web")) {
      boolean oltp = workload.equals("oltp");
      List<SticsCaches> runs = SIZES.stream().map(size -> simulate(oltp, size, seed)).toList();
      for (int ratio : RATIOS) {
        List<Row> curve =
            IntStream.range(0, runs.size())
                .mapToObj(i -> row(workload, ratio, SIZES.get(i), runs.get(i)))
                .toList();
        rows.addAll(curve);
        crossings.add(
            new Row()
                .with("workload", workload)
                .with("ratio", ratio)
                .with("crossing_hit_rate", crossing(curve))
                .with(
                    "crossing_by_equations",
                    oltp ? (3.0 * ratio + 11) / (10.0 * ratio + 10) : 1.0 / (ratio + 1)));
      }
    }
    List<Row> slow = Row.where(rows, "ratio", 21);
    Claims claims = new Claims();
    claims.below(
        "Private caches win for the web on a slow network",
        "private / shared at R = 21",
        quotients(Row.where(slow, "workload", "web"), "private", "shared"),
        1);
    claims.below(
        "A shared cache wins for OLTP on a fast network, up to 63% hits",
        "shared / private at R = 1",
        quotients(
            Row.where(Row.where(rows, "ratio", 1), "workload", "oltp").stream()
                .filter(row -> row.number("private_hit_rate") < 0.63)
                .toList(),
            "shared",
            "private"),
        1);
    claims.below(
        "Equation 2 gives the private time for OLTP",
        "relative error",
        Arrays.stream(quotients(Row.where(rows, "workload", "oltp"), "private", "equation_2"))
            .map(q -> Math.abs(q - 1))
            .toArray(),
        0.1);
    List<Row> curves = new ArrayList<>();
    for (Row row : slow) {
      for (String series : List.of("shared", "equation_1", "private", "equation_2")) {
        curves.add(
            new Row()
                .with("workload", row.get("workload"))
                .with("cache_lines", row.get("cache_lines"))
                .with("series", series)
                .with("time", row.get(series)));
      }
    }
    return new Report(
        "stics",
        Stream.concat(rows.stream(), crossings.stream()).toList(),
        List.of(
            claims.figure(),
            Figure.table("The private hit rate above which private caches win", crossings),
            Figure.pivot(
                "Response time in memory accesses, at R = 21",
                curves,
                "workload",
                "cache_lines",
                "time",
                "series"),
            Figure.columns(
                "Hit rates, and lock requests for each request",
                slow,
                "workload",
                "cache_lines",
                "shared_hit_rate",
                "private_hit_rate",
                "lock_rate",
                "equation_3")));
  }

  private static SticsCaches simulate(boolean oltp, int cacheLines, long seed) {
    SplittableRandom random = new SplittableRandom(seed);
    Zipf popularity = new Zipf(BLOCKS, oltp ? 0 : 1);
    SticsCaches caches = new SticsCaches(BLOCKS, cacheLines);
    for (int i = -REQUESTS; i < REQUESTS; i++) {
      if (i == 0) {
        caches.startCounting();
      }
      caches.request(random.nextInt(2), popularity.draw(random), oltp && random.nextBoolean());
    }
    return caches;
  }

  private static Row row(String workload, int ratio, int cacheLines, SticsCaches run) {
    boolean oltp = workload.equals("oltp");
    double hits = run.privateHitRate();
    return new Row()
        .with("workload", workload)
        .with("ratio", ratio)
        .with("cache_lines", cacheLines)
        .with("shared_hit_rate", run.sharedHitRate())
        .with("private_hit_rate", hits)
        .with("shared", run.sharedTime(ratio))
        .with("equation_1", 3 - run.sharedHitRate() + ratio)
        .with("private", run.privateTime(ratio))
        .with(
            "equation_2",
            oltp
                ? (-10 * hits * ratio + 11 * ratio - 18 * hits + 35) / 8
                : 2 + (1 - hits) * (2 + ratio))
        .with("lock_rate", run.lockRate())
        .with("equation_3", oltp ? 0.5 - 3 * hits / 8 : 0.0);
  }

  /** Interpolates between the two cache sizes at which the lead changes. */
  private static Object crossing(List<Row> curve) {
    double[] lag =
        curve.stream().mapToDouble(row -> row.number("private") - row.number("shared")).toArray();
    double[] hits = Claims.column(curve, "private_hit_rate");
    for (int i = 1; i < lag.length; i++) {
      if (lag[i - 1] > 0 && lag[i] <= 0) {
        return hits[i - 1] + (hits[i] - hits[i - 1]) * lag[i - 1] / (lag[i - 1] - lag[i]);
      }
    }
    return lag[0] > 0 ? "never" : "always";
  }

  private static double[] quotients(List<Row> rows, String over, String under) {
    return rows.stream().mapToDouble(row -> row.number(over) / row.number(under)).toArray();
  }
}
