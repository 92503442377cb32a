package spacefs.examples.olap;

import static java.util.stream.Collectors.toSet;
import static org.assertj.core.api.Assertions.assertThat;

import io.trino.tpch.Distributions;
import io.trino.tpch.LineItem;
import io.trino.tpch.LineItemGenerator;
import io.trino.tpch.TextPool;
import java.io.IOException;
import java.io.PrintWriter;
import java.io.StringWriter;
import java.math.BigDecimal;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.LocalDate;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class OlapTest {
  private static final double SCALE = 0.002;

  @TempDir private Path root;

  @Test
  void everyQueryGivesAViewAndOneAgreesWithSumsMadeHere() throws IOException {
    Path tables = root.resolve("it's [all] tables");
    Path views = root.resolve("views");
    List<Path> queries;
    try (Stream<Path> files = Files.list(Path.of("../queries"))) {
      queries = files.toList();
    }
    run(0, "generate", tables, SCALE);
    run(0, Stream.concat(Stream.of("build", tables, views), queries.stream()).toArray());
    List<String> rows = run(0, "show", views).lines().toList();

    assertThat(rows.stream().map(row -> row.replaceFirst("\t.*", ".sql")).collect(toSet()))
        .isEqualTo(queries.stream().map(query -> query.getFileName().toString()).collect(toSet()));
    assertThat(rows.stream().filter(row -> row.startsWith("discounts\t")))
        .containsExactlyElementsOf(discounts());
  }

  @Test
  void aDirectoryWithoutTablesIsNamed() {
    assertThat(run(1, "show", root)).startsWith("olap: " + root + " holds no Parquet files");
    assertThat(run(1, "show", root.resolve("absent"))).contains("absent does not exist");
  }

  private static List<String> discounts() {
    Distributions words = Distributions.getDefaultDistributions();
    Map<Integer, Long> byYear = new TreeMap<>();
    for (LineItem line : new LineItemGenerator(SCALE, 1, 1, words, new TextPool(1 << 16, words))) {
      if (line.getQuantity() < 24) {
        byYear.merge(
            LocalDate.ofEpochDay(line.getShipDate()).getYear(),
            line.getExtendedPriceInCents() * line.getDiscountPercent(),
            Long::sum);
      }
    }
    return byYear.entrySet().stream()
        .map(year -> "discounts\t" + year.getKey() + "\t" + BigDecimal.valueOf(year.getValue(), 4))
        .toList();
  }

  private static String run(int status, Object... arguments) {
    StringWriter said = new StringWriter();
    PrintWriter out = new PrintWriter(said);
    List<String> words = Stream.of(arguments).map(Object::toString).toList();
    int exit = Olap.run(words, out, out);
    assertThat(exit).as(said.toString()).isEqualTo(status);
    return said.toString();
  }
}
