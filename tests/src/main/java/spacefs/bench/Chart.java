package spacefs.bench;

import java.util.List;
import java.util.Locale;

/** Draws each timed workload's medians as bars, with a line from its least run to its most. */
final class Chart {
  private static final int WIDTH = 720;
  private static final int ROW = 20;
  private static final int BARS_AT = 190;
  private static final int BARS_WIDTH = 450;

  private final StringBuilder shapes = new StringBuilder();
  private int y = 12;

  private Chart() {}

  /** Returns an SVG document. */
  static String of(List<Bench.Outcome> outcomes) {
    Chart chart = new Chart();
    chart.text(8, "bold", "Seconds; shorter is better. Each workload has its own scale.");
    outcomes.forEach(chart::group);
    return format(
        """
        <svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" font-family="sans-serif" font-size="13">
        <rect width="100%%" height="100%%" fill="#fff"/>
        %s</svg>
        """,
        WIDTH, chart.y + ROW + 8, chart.shapes);
  }

  private void group(Bench.Outcome outcome) {
    List<Results.Spread> times =
        outcome.figures().stream().filter(row -> row.figure().equals(Workload.SECONDS)).toList();
    double scale = BARS_WIDTH / times.stream().mapToDouble(Results.Spread::most).max().orElse(1);
    for (Results.Spread time : times) {
      y += ROW;
      if (time.equals(times.get(0))) {
        y += ROW / 2;
        text(8, "bold", outcome.workload());
      }
      text(90, "normal", time.filesystem());
      String colour = time.filesystem().startsWith("spacefs") ? "#0072b2" : "#aab2bd";
      shapes.append(
          format(
              "<rect x=\"%d\" y=\"%d\" width=\"%.1f\" height=\"14\" fill=\"%s\"/>%n",
              BARS_AT, y, time.median() * scale, colour));
      shapes.append(
          format(
              "<path d=\"M%.1f %dH%.1f\" stroke=\"#222\"/>%n",
              BARS_AT + time.least() * scale, y + 7, BARS_AT + time.most() * scale));
      text(BARS_AT + time.most() * scale + 6, "normal", format("%.2f", time.median()));
    }
  }

  private void text(double x, String weight, String words) {
    shapes.append(
        format(
            "<text x=\"%.1f\" y=\"%d\" font-weight=\"%s\">%s</text>%n", x, y + 12, weight, words));
  }

  @com.google.errorprone.annotations.FormatMethod
  private static String format(String pattern, Object... values) {
    return String.format(Locale.ROOT, pattern, values);
  }
}
