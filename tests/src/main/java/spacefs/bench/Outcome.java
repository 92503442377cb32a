package spacefs.bench;

import java.math.BigDecimal;
import java.math.RoundingMode;
import java.util.Arrays;
import java.util.List;
import java.util.Locale;
import java.util.Optional;
import spacefs.cli.text.Table;

/**
 * All that one workload gave, as the JSON has it.
 *
 * @param megabitsPerSecond zero where links had no limit
 * @param wallSeconds with preparation, mounting and warm-ups
 */
record Outcome(
    String workload,
    String title,
    String headline,
    int megabitsPerSecond,
    long wallSeconds,
    List<Results.Spread> figures,
    List<Target> targets,
    List<Failure> failures) {

  /** A contender that did not finish the work correctly. */
  record Failure(String filesystem, String reason) {
    /** Stands for the filesystem when the benchmark itself failed. */
    static final String HARNESS = "the harness";

    boolean isRivals() {
      return Arrays.stream(Contender.values())
          .anyMatch(contender -> !contender.isSpacefs() && contender.toString().equals(filesystem));
    }

    String firstLine() {
      return reason.lines().findFirst().orElse("");
    }
  }

  boolean passed() {
    return targets.stream().allMatch(Target::met) && failures.stream().allMatch(Failure::isRivals);
  }

  Optional<Results.Spread> find(Contender contender, String figure) {
    return figures.stream()
        .filter(row -> row.filesystem().equals(contender.toString()) && row.figure().equals(figure))
        .findFirst();
  }

  boolean failedOn(Contender contender) {
    return failures.stream().anyMatch(each -> each.filesystem().equals(contender.toString()));
  }

  String links() {
    return megabitsPerSecond == 0 ? "unshaped" : megabitsPerSecond + " Mbit/s";
  }

  /** For a terminal. */
  String text() {
    Table table = new Table().row("", "", "median", "least", "most");
    for (Results.Spread row : figures) {
      table.row(
          row.filesystem(),
          row.figure(),
          number(row.median()),
          number(row.least()),
          number(row.most()));
    }
    for (Target target : targets) {
      table.row(
          target.met() ? "met" : "MISSED",
          target.what(),
          number(target.measured()),
          "",
          "",
          target.bound());
    }
    failures.forEach(each -> table.row("FAILED", each.filesystem() + ": " + each.firstLine()));
    return "%s: %s, %s; took %d s\n%s"
        .formatted(workload.toUpperCase(Locale.ROOT), title, links(), wallSeconds, table);
  }

  static String number(double value) {
    double size = Math.abs(value);
    int decimals = size >= 100 ? 0 : size >= 0.1 ? 2 : 3;
    return BigDecimal.valueOf(value).setScale(decimals, RoundingMode.HALF_UP).toPlainString();
  }
}
