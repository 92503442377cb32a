package spacefs.sim.report;

import com.google.common.html.HtmlEscapers;
import java.util.List;
import java.util.Locale;

/** Writes reports as one page that loads nothing and runs nothing. */
public final class Html {
  private static final String HEAD =
      """
      <!doctype html>
      <html lang="en"><meta charset="utf-8">
      <meta name="viewport" content="width=device-width">
      <meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
      <title>spacefs simulate</title>
      <style>
      body { font: 15px system-ui, sans-serif; margin: 2em; color: #222; background: #fff }
      table { border-collapse: collapse; margin: 1em 0; font-variant-numeric: tabular-nums }
      th, td { padding: .25em .8em; border-bottom: 1px solid #ddd; text-align: left }
      svg { width: 560px; max-width: 100%; font-size: 11px }
      </style>
      """;
  private static final List<String> COLOURS =
      List.of(
          "#0072b2", "#d55e00", "#009e73", "#000000", "#cc79a7", "#e69f00", "#56b4e9", "#888888");
  private static final int LEFT = 60;
  private static final int WIDTH = 320;
  private static final int BOTTOM = 230;
  private static final int HEIGHT = 190;
  private static final int GRID_LINES = 4;

  private final StringBuilder out = new StringBuilder(HEAD);

  private Html() {}

  public static String of(List<Report> reports) {
    Html html = new Html();
    for (Report report : reports) {
      html.element("h1", report.name());
      report.figures().forEach(html::figure);
    }
    return html.out.append("</html>\n").toString();
  }

  private void figure(Figure figure) {
    element("h2", figure.title());
    figure.plots().forEach(this::plot);
    out.append("<table>\n");
    List<List<String>> grid = figure.grid();
    for (int i = 0; i < grid.size(); i++) {
      out.append("<tr>");
      for (String cell : grid.get(i)) {
        element(i == 0 ? "th" : "td", cell);
      }
      out.append("</tr>\n");
    }
    out.append("</table>\n");
  }

  /** The values of x are evenly spaced, since sweeps mostly double. */
  private void plot(Figure.Plot plot) {
    List<String> xs = distinct(plot, plot.x());
    double step =
        roundStep(plot.rows().stream().mapToDouble(row -> row.number(plot.y())).max().orElse(0));
    out.append("<svg viewBox='0 0 560 275' role='img'>");
    element("title", plot.title());
    text(LEFT, 20, "start", plot.y() + ", " + plot.title());
    text(LEFT + WIDTH / 2.0, BOTTOM + 36, "middle", plot.x());
    for (int i = 0; i <= GRID_LINES; i++) {
      double y = BOTTOM - (double) HEIGHT * i / GRID_LINES;
      out.append(
          String.format(Locale.ROOT, "<path d='M%d %.1fh%d' stroke='#ddd'/>", LEFT, y, WIDTH));
      text(LEFT - 6, y + 4, "end", new Row().with("y", i * step).text("y"));
    }
    xs.forEach(x -> text(across(xs, x), BOTTOM + 18, "middle", x));
    List<String> series = distinct(plot, plot.series());
    for (int i = 0; i < series.size(); i++) {
      String colour = COLOURS.get(i % COLOURS.size());
      StringBuilder points = new StringBuilder();
      for (Row row : Row.where(plot.rows(), plot.series(), series.get(i))) {
        double x = across(xs, row.text(plot.x()));
        double y = BOTTOM - HEIGHT * row.number(plot.y()) / (GRID_LINES * step);
        points.append(String.format(Locale.ROOT, "%.1f,%.1f ", x, y));
        dot(x, y, colour);
      }
      out.append("<polyline fill='none' stroke='" + colour + "' points='" + points + "'/>");
      dot(LEFT + WIDTH + 16, 44 + 16 * i, colour);
      text(LEFT + WIDTH + 24, 48 + 16 * i, "start", series.get(i));
    }
    out.append("</svg>\n");
  }

  private static double roundStep(double most) {
    double least = most > 0 ? most / GRID_LINES : 1;
    double power = Math.pow(10, Math.floor(Math.log10(least)));
    return Math.ceil(least / power) * power;
  }

  private static List<String> distinct(Figure.Plot plot, String column) {
    return plot.rows().stream().map(row -> row.text(column)).distinct().toList();
  }

  private static double across(List<String> xs, String x) {
    return LEFT + WIDTH * (xs.indexOf(x) + 0.5) / xs.size();
  }

  private void dot(double x, double y, String colour) {
    out.append(
        String.format(Locale.ROOT, "<circle cx='%.1f' cy='%.1f' r='3' fill='%s'/>", x, y, colour));
  }

  private void text(double x, double y, String anchor, String text) {
    out.append(
        String.format(
            Locale.ROOT,
            "<text x='%.1f' y='%.1f' text-anchor='%s'>%s</text>",
            x,
            y,
            anchor,
            escaped(text)));
  }

  private void element(String tag, String text) {
    out.append("<" + tag + ">" + escaped(text) + "</" + tag + ">");
  }

  private static String escaped(String text) {
    return HtmlEscapers.htmlEscaper().escape(text);
  }
}
