package spacefs.sim.report;

import java.math.BigDecimal;
import java.util.Collection;
import java.util.List;
import org.apache.commons.csv.CSVFormat;

/** Writes CSV in which text stays text. */
public final class Csv {
  private Csv() {}

  /** A cell that a spreadsheet would take for a formula gets an apostrophe before it. */
  public static String line(Collection<?> cells) {
    return CSVFormat.RFC4180.format(cells.stream().map(Csv::defused).toArray()) + "\n";
  }

  public static String of(List<Row> rows) {
    List<String> columns = Row.columnsOf(rows);
    StringBuilder out = new StringBuilder(line(columns));
    rows.forEach(row -> out.append(line(columns.stream().map(row::get).toList())));
    return out.toString();
  }

  private static Object defused(Object cell) {
    if (cell instanceof String text
        && !text.isBlank()
        && "=+-@".indexOf(text.strip().charAt(0)) >= 0) {
      return "'" + text;
    }
    return cell instanceof BigDecimal number ? number.toPlainString() : cell;
  }
}
