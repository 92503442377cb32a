package spacefs.bench;

import com.google.common.math.Quantiles;
import java.util.ArrayList;
import java.util.Collections;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;

/** The figures of one workload, from every run of every contender. */
final class Results {
  /** One figure over all runs. */
  record Spread(
      String filesystem,
      String figure,
      double median,
      double least,
      double most,
      List<Double> runs) {}

  private final Map<Contender, Map<String, List<Double>>> figures = new LinkedHashMap<>();

  void add(Contender contender, Map<String, Double> run) {
    Map<String, List<Double>> own =
        figures.computeIfAbsent(contender, unused -> new LinkedHashMap<>());
    run.forEach(
        (figure, value) -> own.computeIfAbsent(figure, unused -> new ArrayList<>()).add(value));
  }

  List<Spread> spreads() {
    List<Spread> spreads = new ArrayList<>();
    figures.forEach(
        (contender, own) ->
            own.forEach(
                (figure, runs) ->
                    spreads.add(
                        new Spread(
                            contender.toString(),
                            figure,
                            median(contender, figure),
                            Collections.min(runs),
                            Collections.max(runs),
                            runs))));
    return spreads;
  }

  double median(Contender contender, String figure) {
    return runs(contender, figure).isEmpty()
        ? Double.NaN
        : Quantiles.median().compute(runs(contender, figure));
  }

  double least(Contender contender, String figure) {
    return runs(contender, figure).stream().min(Double::compare).orElse(Double.NaN);
  }

  double mostOfAny(String figure) {
    return figures.keySet().stream()
        .flatMap(contender -> runs(contender, figure).stream())
        .max(Double::compare)
        .orElse(Double.NaN);
  }

  /** The least median among the rivals that have run, or NaN. */
  double bestRival(String figure) {
    return figures.keySet().stream()
        .filter(Contender::isRival)
        .mapToDouble(rival -> median(rival, figure))
        .min()
        .orElse(Double.NaN);
  }

  /** That spacefs be this many times as fast as the best rival that ran. */
  Target lead(double times) {
    return lead(times, Workload.SECONDS);
  }

  /** The same for one of several times, which is named "seconds" and then a qualifier. */
  Target lead(double times, String figure) {
    return speed(times, "the best rival", bestRival(figure), figure);
  }

  Target leadOverMooseFs(double times, String figure) {
    return speed(times, "MooseFS", median(Contender.MOOSEFS, figure), figure);
  }

  private Target speed(double times, String rival, double rivalSeconds, String figure) {
    return Target.atLeast(
        times,
        figure.replace(Workload.SECONDS, "times " + rival + "'s speed"),
        rivalSeconds / median(Contender.SPACEFS, figure));
  }

  Target copies(double most) {
    return Target.atMost(most, Workload.COPIES, median(Contender.SPACEFS, Workload.COPIES));
  }

  private List<Double> runs(Contender contender, String figure) {
    return figures.getOrDefault(contender, Map.of()).getOrDefault(figure, List.of());
  }
}
