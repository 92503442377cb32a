package spacefs.bench;

import static java.util.stream.Collectors.joining;
import static spacefs.bench.Outcome.number;

import java.util.ArrayList;
import java.util.Collections;
import java.util.List;

/** A run's figures as the tables of {@code docs/performance.md}. */
final class Markdown {
  private final StringBuilder text = new StringBuilder();
  private final List<Outcome> outcomes;

  private Markdown(List<Outcome> outcomes) {
    this.outcomes = outcomes;
  }

  static String of(List<Outcome> outcomes, List<Contender> contenders) {
    Markdown page = new Markdown(outcomes);
    page.figures(contenders);
    page.targets();
    page.memory();
    page.failures();
    return page.text.toString().stripLeading();
  }

  private void figures(List<Contender> contenders) {
    List<String> columns = new ArrayList<>(List.of("Workload", "Figure"));
    contenders.forEach(contender -> columns.add(contender.toString()));
    header(columns);
    for (Outcome outcome : outcomes) {
      List<String> figures =
          outcome.figures().stream()
              .map(Results.Spread::figure)
              .filter(figure -> !Footprint.FIGURES.contains(figure))
              .distinct()
              .toList();
      for (String figure : figures) {
        boolean first = figure.equals(figures.get(0));
        String about =
            "**%s.** %s, %s".formatted(outcome.workload(), outcome.title(), outcome.links());
        List<String> cells = new ArrayList<>(List.of(first ? about : "", figure));
        for (Contender contender : contenders) {
          String none = first && outcome.failedOn(contender) ? "failed" : "";
          cells.add(outcome.find(contender, figure).map(Markdown::spread).orElse(none));
        }
        row(cells);
      }
    }
  }

  private static String spread(Results.Spread row) {
    String least = number(row.least());
    String most = number(row.most());
    if (row.runs().size() == 1) {
      return least + " (one run)";
    }
    return least.equals(most) ? least : "%s (%s–%s)".formatted(number(row.median()), least, most);
  }

  private void targets() {
    header(List.of("Workload", "Figure", "Measured", "Target"));
    for (Outcome outcome : outcomes) {
      for (Target target : outcome.targets()) {
        if (!target.met() || !Footprint.FIGURES.contains(target.what())) {
          String measured = (target.met() ? "" : "**Missed:** ") + number(target.measured());
          row(List.of(outcome.workload(), target.what(), measured, target.bound()));
        }
      }
    }
  }

  private void memory() {
    header(List.of("Workload", Footprint.NODE, Footprint.BEYOND_HELD, Footprint.SERVER));
    for (Outcome outcome : outcomes) {
      row(
          List.of(
              outcome.workload(),
              most(outcome, Footprint.NODE),
              most(outcome, Footprint.BEYOND_HELD),
              most(outcome, Footprint.SERVER)));
    }
  }

  private static String most(Outcome outcome, String figure) {
    return outcome.figures().stream()
        .filter(row -> row.figure().equals(figure))
        .map(Results.Spread::most)
        .max(Double::compare)
        .map(most -> Long.toString(Math.round(most)))
        .orElse("");
  }

  private void failures() {
    if (outcomes.stream().anyMatch(outcome -> !outcome.failures().isEmpty())) {
      header(List.of("Workload", "Failed on", "Why"));
    }
    for (Outcome outcome : outcomes) {
      for (Outcome.Failure failure : outcome.failures()) {
        row(List.of(outcome.workload(), failure.filesystem(), failure.firstLine()));
      }
    }
  }

  private void header(List<String> columns) {
    text.append('\n');
    row(columns);
    row(Collections.nCopies(columns.size(), "---"));
  }

  private void row(List<String> cells) {
    text.append(
        cells.stream().map(cell -> cell.replace("|", "\\|")).collect(joining(" | ", "| ", " |\n")));
  }
}
