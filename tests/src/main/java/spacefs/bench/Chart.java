package spacefs.bench;

import com.google.common.collect.Lists;
import com.google.errorprone.annotations.FormatMethod;
import java.util.Arrays;
import java.util.List;
import java.util.Locale;

/**
 * A panel for each workload: the medians as bars, each with a line from its least run to its most.
 */
final class Chart {
  private static final int COLUMNS = 2;
  private static final int PANEL_WIDTH = 420;
  private static final int MARGIN = 10;
  private static final int ROW = 17;
  private static final int BARS_AT = 85;
  private static final int BARS_WIDTH = 270;

  private final StringBuilder shapes = new StringBuilder();

  private Chart() {}

  /** Returns an SVG document. */
  static String of(List<Outcome> outcomes, double scale) {
    Chart chart = new Chart();
    String sizes = scale == 1 ? "" : " The data is " + scale + " times the size that is named.";
    chart.text(
        MARGIN,
        MARGIN,
        "normal",
        "Seconds; shorter is better. Each panel has its own scale." + sizes);
    int y = MARGIN + 2 * ROW;
    List<Outcome> timed = outcomes.stream().filter(outcome -> longest(outcome) > 0).toList();
    for (List<Outcome> row : Lists.partition(timed, COLUMNS)) {
      int bottom = y;
      for (int i = 0; i < row.size(); i++) {
        bottom = Math.max(bottom, chart.panel(row.get(i), MARGIN + i * PANEL_WIDTH, y));
      }
      y = bottom + ROW;
    }
    return format(
        """
        <svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" font-family="sans-serif" font-size="12">
        <rect width="100%%" height="100%%" fill="#fff"/>
        %s</svg>
        """,
        COLUMNS * PANEL_WIDTH + MARGIN, y, chart.shapes);
  }

  private static double longest(Outcome outcome) {
    return Arrays.stream(Contender.values())
        .flatMap(contender -> outcome.find(contender, outcome.headline()).stream())
        .mapToDouble(Results.Spread::most)
        .max()
        .orElse(0);
  }

  /** Returns where it ends. */
  private int panel(Outcome outcome, int x, int top) {
    text(x, top, "bold", outcome.title() + ", " + outcome.links());
    double scale = BARS_WIDTH / longest(outcome);
    int y = top + ROW + 2;
    for (Contender contender : Contender.values()) {
      Results.Spread time = outcome.find(contender, outcome.headline()).orElse(null);
      if (time == null && !outcome.failedOn(contender)) {
        continue;
      }
      text(x, y, "normal", contender.toString());
      if (time == null) {
        text(x + BARS_AT, y, "normal", "did not finish correctly");
      } else {
        boolean unseen = outcome.find(contender, Burst.SEEN).filter(s -> s.least() < 1).isPresent();
        bar(x + BARS_AT, y, time, scale, contender.isSpacefs() ? "#0072b2" : "#aab2bd");
        text(
            x + BARS_AT + time.most() * scale + 6,
            y,
            "normal",
            Outcome.number(time.median()) + (unseen ? ", but unseen by others" : ""));
      }
      y += ROW;
    }
    return y;
  }

  private void bar(int x, int y, Results.Spread time, double scale, String colour) {
    shapes.append(
        format(
            """
            <rect x="%d" y="%d" width="%.1f" height="13" fill="%s"/>
            <path d="M%.1f %.1fH%.1f" stroke="#222"/>
            """,
            x,
            y,
            time.median() * scale,
            colour,
            x + time.least() * scale,
            y + 6.5,
            x + time.most() * scale));
  }

  private void text(double x, int y, String weight, String words) {
    shapes.append(
        format(
            "<text x=\"%.1f\" y=\"%d\" font-weight=\"%s\">%s</text>%n", x, y + 11, weight, words));
  }

  @FormatMethod
  private static String format(String pattern, Object... values) {
    return String.format(Locale.ROOT, pattern, values);
  }
}
