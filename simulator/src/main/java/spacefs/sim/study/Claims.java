package spacefs.sim.study;

import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.stream.IntStream;
import spacefs.sim.report.Figure;
import spacefs.sim.report.Row;

/** A paper's claims, each beside what was measured. The verdicts are computed, never typed. */
final class Claims {
  private final List<Row> rows = new ArrayList<>();

  /** The claim holds if every value is below the limit. */
  void below(String claim, String measure, double[] values, double limit) {
    double[] sorted = Arrays.stream(values).sorted().toArray();
    long held = Arrays.stream(values).filter(value -> value < limit).count();
    String most = values.length > 1 ? " to " + Row.format(sorted[sorted.length - 1]) : "";
    rows.add(
        new Row()
            .with("claim", claim)
            .with("measure", measure + " < " + Row.format(limit))
            .with("ours", Row.format(sorted[0]) + most)
            .with(
                "verdict",
                held == values.length
                    ? "holds"
                    : "differs: holds in " + held + " of " + values.length));
  }

  Figure figure() {
    return Figure.table("Claims", rows);
  }

  static double[] column(List<Row> rows, String column) {
    return rows.stream().mapToDouble(row -> row.number(column)).toArray();
  }

  /** Compares two values of {@code series} run by run. */
  static double[] ratios(List<Row> rows, String column, String series, Object over, Object under) {
    double[] above = column(Row.where(rows, series, over), column);
    double[] below = column(Row.where(rows, series, under), column);
    return IntStream.range(0, above.length).mapToDouble(i -> above[i] / below[i]).toArray();
  }
}
