package spacefs.sim.report;

import com.google.errorprone.annotations.FormatMethod;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.Locale;

/** Draws a plot. The values of x are evenly spaced, since sweeps mostly double. */
final class Svg {
  private static final List<String> COLOURS =
      List.of(
          "#0072b2", "#d55e00", "#009e73", "#000000", "#cc79a7", "#e69f00", "#56b4e9", "#888888");

  /** For each round of the colours. */
  private static final List<String> DASHES = List.of("none", "6 3", "2 2", "8 2 2 2");

  private static final int LEFT = 60;
  private static final int WIDTH = 320;
  private static final int TOP = 40;
  private static final int HEIGHT = 190;
  private static final int BOTTOM = TOP + HEIGHT;
  private static final int LINE_HEIGHT = 16;
  private static final int GRID_LINES = 4;

  private final StringBuilder out = new StringBuilder();
  private final Figure.Plot plot;
  private final List<Row> rows;
  private final List<String> xs;
  private final double step;

  private Svg(Figure.Plot plot) {
    this.plot = plot;
    rows = new ArrayList<>(plot.rows());
    if (Row.areNumbers(rows, plot.x())) {
      rows.sort(Comparator.comparingDouble(row -> row.number(plot.x())));
    }
    xs = Row.distinct(rows, plot.x());
    step = roundStep(rows.stream().mapToDouble(row -> row.number(plot.y())).max().orElse(0));
  }

  static String of(Figure.Plot plot) {
    return new Svg(plot).draw();
  }

  private String draw() {
    List<String> series = Row.distinct(plot.rows(), plot.series());
    int height = Math.max(BOTTOM + 3 * LINE_HEIGHT, TOP + series.size() * LINE_HEIGHT);
    append("<svg viewBox='0 0 590 %d' role='img'>", height);
    out.append(Html.element("title", "", plot.title()));
    axes();
    for (int i = 0; i < series.size(); i++) {
      line(i, series.get(i));
    }
    return out.append("</svg>\n").toString();
  }

  private void axes() {
    text(LEFT, TOP - LINE_HEIGHT, "start", plot.y() + ", " + plot.title());
    text(LEFT + WIDTH / 2.0, BOTTOM + 36, "middle", plot.x());
    for (int i = 0; i <= GRID_LINES; i++) {
      append("<path d='M%d %.1fh%d' stroke='#ddd'/>", LEFT, down(i * step), WIDTH);
      text(LEFT - 6, down(i * step) + 4, "end", Row.format(i * step));
    }
    xs.forEach(x -> text(across(x), BOTTOM + 18, "middle", x));
  }

  private void line(int nth, String name) {
    String colour = COLOURS.get(nth % COLOURS.size());
    String dashes = DASHES.get(nth / COLOURS.size() % DASHES.size());
    String stroke =
        "fill='none' stroke-width='1.5' stroke='%s' stroke-dasharray='%s'"
            .formatted(colour, dashes);
    StringBuilder points = new StringBuilder();
    for (Row row : Row.where(rows, plot.series(), name)) {
      double x = across(row.text(plot.x()));
      double y = down(row.number(plot.y()));
      points.append(String.format(Locale.ROOT, "%.1f,%.1f ", x, y));
      append("<circle cx='%.1f' cy='%.1f' r='3' fill='%s'/>", x, y, colour);
    }
    append("<polyline %s points='%s'/>", stroke, points);
    int legendY = TOP + LINE_HEIGHT * nth;
    append("<path %s d='M%d %dh22'/>", stroke, LEFT + WIDTH + 10, legendY);
    text(LEFT + WIDTH + 38, legendY + 4, "start", name);
  }

  private double across(String x) {
    return LEFT + WIDTH * (xs.indexOf(x) + 0.5) / xs.size();
  }

  private double down(double y) {
    return BOTTOM - HEIGHT * y / (GRID_LINES * step);
  }

  private void text(double x, double y, String anchor, String text) {
    String place = String.format(Locale.ROOT, " x='%.1f' y='%.1f' text-anchor='%s'", x, y, anchor);
    out.append(Html.element("text", place, text));
  }

  @FormatMethod
  private void append(String format, Object... values) {
    out.append(String.format(Locale.ROOT, format, values));
  }

  private static double roundStep(double most) {
    double least = most > 0 ? most / GRID_LINES : 1;
    double power = Math.pow(10, Math.floor(Math.log10(least)));
    return Math.ceil(2 * least / power) * power / 2;
  }
}
