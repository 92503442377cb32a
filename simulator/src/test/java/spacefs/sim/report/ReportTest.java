package spacefs.sim.report;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import java.util.List;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import spacefs.core.UserError;

class ReportTest {
  private static Report reportOn(String name) {
    List<Row> rows = List.of(new Row().with("file", name).with("x", 1).with("y", 0.000012345678));
    return new Report(name, rows, List.of(Figure.pivot(name, rows, "file", "x", "y", "file")));
  }

  @Test
  void namesStayText() {
    assertThat(Html.of(List.of(reportOn("</text><script>"))))
        .doesNotContain("<script")
        .contains("&lt;/text&gt;&lt;script&gt;", "<polyline");
    assertThat(Csv.of(reportOn("=A1,\"x\"").rows()))
        .isEqualTo("file,x,y\n\"'=A1,\"\"x\"\"\",1,0.00001235\n");
  }

  @Test
  void aPlotsSizesRiseInWhateverOrderTheyWereRun() {
    List<Row> rows =
        Stream.of(64, 8, 16).map(x -> new Row().with("x", x).with("y", 1).with("s", "a")).toList();

    assertThat(Svg.of(new Figure.Plot("t", rows, "x", "y", "s")))
        .containsSubsequence(">8<", ">16<", ">64<");
  }

  @Test
  void onlyTheMarkedPartOfAPageIsReplaced() {
    String page = Markdown.update("before\n<!-- a -->\nold\n<!-- /a -->\nafter\n", reportOn("a"));

    assertThat(page)
        .startsWith("before\n")
        .endsWith("after\n")
        .doesNotContain("old")
        .contains("| a | 1 | 0.00001235 |");
    assertThat(Markdown.update(page, reportOn("a"))).isEqualTo(page);
    assertThatThrownBy(() -> Markdown.update(page, reportOn("b"))).isInstanceOf(UserError.class);
  }
}
