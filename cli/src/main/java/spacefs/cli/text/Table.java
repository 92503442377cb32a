package spacefs.cli.text;

import com.google.common.base.Strings;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Map;

/** Rows in aligned columns. Control characters in a cell are shown, not obeyed. */
public final class Table {
  private final List<List<String>> rows = new ArrayList<>();

  public Table row(Object... cells) {
    rows.add(Arrays.stream(cells).map(cell -> printable(String.valueOf(cell))).toList());
    return this;
  }

  /** Spells out whatever would move a terminal's cursor or change its state. */
  public static String printable(String text) {
    StringBuilder out = new StringBuilder();
    text.codePoints()
        .forEach(
            c ->
                out.append(
                    Character.isISOControl(c)
                        ? String.format("\\x%02x", c)
                        : Character.toString(c)));
    return out.toString();
  }

  @Override
  public String toString() {
    Map<Integer, Integer> widths = new HashMap<>();
    for (List<String> row : rows) {
      // A last cell needs no padding, so a long one widens nothing.
      for (int i = 0; i < row.size() - 1; i++) {
        widths.merge(i, row.get(i).length(), Math::max);
      }
    }
    StringBuilder out = new StringBuilder();
    for (List<String> row : rows) {
      for (int i = 0; i < row.size(); i++) {
        out.append(
            i == row.size() - 1
                ? row.get(i)
                : Strings.padEnd(row.get(i), widths.getOrDefault(i, 0) + 2, ' '));
      }
      out.append('\n');
    }
    return out.toString();
  }
}
