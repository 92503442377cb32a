package spacefs.sim.report;

import java.util.ArrayList;
import java.util.Arrays;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;

/** A titled table, and the plots that go with it. */
public record Figure(String title, List<Row> rows, List<Plot> plots) {
  /** Lines of {@code y} over {@code x}, one for each value of the column {@code series}. */
  public record Plot(String title, List<Row> rows, String x, String y, String series) {}

  public static Figure table(String title, List<Row> rows) {
    return new Figure(title, rows, List.of());
  }

  /** Shows only some columns. */
  public static Figure columns(String title, List<Row> rows, String... columns) {
    List<Row> narrowed = new ArrayList<>();
    for (Row row : rows) {
      Row kept = new Row();
      Arrays.stream(columns).forEach(column -> kept.with(column, row.get(column)));
      narrowed.add(kept);
    }
    return table(title, narrowed);
  }

  /** Shows {@code y} in a column for each series, and in a plot for each value of {@code facet}. */
  public static Figure pivot(
      String title, List<Row> rows, String facet, String x, String y, String series) {
    Map<List<Object>, Row> table = new LinkedHashMap<>();
    for (Row row : rows) {
      table
          .computeIfAbsent(
              List.of(row.get(facet), row.get(x)),
              key -> new Row().with(facet, key.get(0)).with(x, key.get(1)))
          .with(row.text(series), row.get(y));
    }
    List<Plot> plots =
        Row.distinct(rows, facet).stream()
            .map(
                value -> new Plot(facet + " " + value, Row.where(rows, facet, value), x, y, series))
            .toList();
    return new Figure(title, List.copyOf(table.values()), plots);
  }

  /** The header, and then each row. */
  public List<List<String>> grid() {
    List<String> columns = Row.columnsOf(rows);
    return Stream.concat(
            Stream.of(columns), rows.stream().map(row -> columns.stream().map(row::text).toList()))
        .toList();
  }
}
