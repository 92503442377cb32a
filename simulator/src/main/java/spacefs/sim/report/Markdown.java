package spacefs.sim.report;

import java.util.List;
import spacefs.core.UserError;

/** Writes a report's tables into a page of prose. */
public final class Markdown {
  private Markdown() {}

  /** Returns the page with what lies between the report's two marks replaced by its tables. */
  public static String update(String page, Report report) {
    String name = report.name();
    String start = "<!-- " + name + " -->\n";
    int from = page.indexOf(start);
    int to = page.indexOf("<!-- /" + name + " -->", from);
    if (from < 0 || to < 0) {
      throw new UserError(
          "The page has no place for "
              + name
              + "; add the lines <!-- "
              + name
              + " --> and <!-- /"
              + name
              + " -->.");
    }
    StringBuilder out = new StringBuilder(page.substring(0, from)).append(start);
    for (Figure figure : report.figures()) {
      List<List<String>> grid = figure.grid();
      out.append("\n**").append(figure.title()).append("**\n\n");
      for (int i = 0; i < grid.size(); i++) {
        out.append("| ").append(String.join(" | ", grid.get(i))).append(" |\n");
        out.append(i == 0 ? "|---".repeat(grid.get(0).size()) + "|\n" : "");
      }
    }
    return out.append('\n').append(page, to, page.length()).toString();
  }
}
