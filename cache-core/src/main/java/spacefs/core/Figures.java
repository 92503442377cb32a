package spacefs.core;

import com.codahale.metrics.MetricRegistry;
import java.util.Map;
import java.util.TreeMap;

/** The present values of a registry's counters and gauges, by name. */
public final class Figures {
  private Figures() {}

  public static Map<String, Number> of(MetricRegistry registry) {
    Map<String, Number> figures = new TreeMap<>();
    registry.getCounters().forEach((name, counter) -> figures.put(name, counter.getCount()));
    registry
        .getGauges()
        .forEach(
            (name, gauge) -> {
              if (gauge.getValue() instanceof Number value
                  && Double.isFinite(value.doubleValue())) {
                figures.put(name, value);
              }
            });
    return figures;
  }
}
