package spacefs.sim.report;

import com.google.common.html.HtmlEscapers;
import java.util.List;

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
      h2 { font-size: 1.2em; margin-top: 2em }
      table { border-collapse: collapse; font-variant-numeric: tabular-nums }
      th, td { padding: .25em .8em; border-bottom: 1px solid #ddd; text-align: left }
      th { position: sticky; top: 0; background: #f3f3f3 }
      .number { text-align: right }
      @media screen { div { width: fit-content; max-width: 100%; max-height: 40em; overflow: auto } }
      svg { width: 590px; max-width: 100%; font-size: 12px; vertical-align: top }
      </style>
      """;

  private final StringBuilder out = new StringBuilder(HEAD);

  private Html() {}

  public static String of(List<Report> reports) {
    Html html = new Html();
    for (Report report : reports) {
      html.out.append(element("h1", "", report.name()));
      report.figures().forEach(html::figure);
    }
    return html.out.append("</html>\n").toString();
  }

  /** The text is escaped, and the attributes are not. */
  static String element(String tag, String attributes, String text) {
    return "<"
        + tag
        + attributes
        + ">"
        + HtmlEscapers.htmlEscaper().escape(text)
        + "</"
        + tag
        + ">";
  }

  private void figure(Figure figure) {
    out.append(element("h2", "", figure.title()));
    figure.plots().forEach(plot -> out.append(Svg.of(plot)));
    out.append("<div><table>\n");
    List<List<String>> grid = figure.grid();
    List<String> styles =
        grid.get(0).stream()
            .map(column -> Row.areNumbers(figure.rows(), column) ? " class='number'" : "")
            .toList();
    for (int i = 0; i < grid.size(); i++) {
      out.append("<tr>");
      for (int column = 0; column < styles.size(); column++) {
        out.append(element(i == 0 ? "th" : "td", styles.get(column), grid.get(i).get(column)));
      }
      out.append("</tr>\n");
    }
    out.append("</table></div>\n");
  }
}
