package spacefs.sim.report;

import java.math.BigDecimal;
import java.math.MathContext;
import java.util.Collections;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;

/** One run's parameters and results, by column. */
public final class Row {
  private static final MathContext DIGITS = new MathContext(4);

  private final Map<String, Object> cells = new LinkedHashMap<>();

  /** Keeps whole numbers as they are, others to four digits, and anything else as text. */
  public Row with(String column, Object value) {
    if (value instanceof Double number) {
      cells.put(column, new BigDecimal(format(number)));
    } else {
      cells.put(column, value instanceof Number ? value : value.toString());
    }
    return this;
  }

  /** Returns an empty text for a column that this row lacks. */
  public Object get(String column) {
    return cells.getOrDefault(column, "");
  }

  public String text(String column) {
    return get(column) instanceof BigDecimal number
        ? number.toPlainString()
        : get(column).toString();
  }

  public double number(String column) {
    return ((Number) get(column)).doubleValue();
  }

  public Map<String, Object> cells() {
    return Collections.unmodifiableMap(cells);
  }

  /** The number as a cell would show it. */
  public static String format(double number) {
    return BigDecimal.valueOf(number).round(DIGITS).stripTrailingZeros().toPlainString();
  }

  public static List<Row> where(List<Row> rows, String column, Object value) {
    return rows.stream().filter(row -> row.text(column).equals(value.toString())).toList();
  }

  static List<String> distinct(List<Row> rows, String column) {
    return rows.stream().map(row -> row.text(column)).distinct().toList();
  }

  static boolean areNumbers(List<Row> rows, String column) {
    return rows.stream().allMatch(row -> row.get(column) instanceof Number);
  }

  static List<String> columnsOf(List<Row> rows) {
    return rows.stream().flatMap(row -> row.cells.keySet().stream()).distinct().toList();
  }
}
