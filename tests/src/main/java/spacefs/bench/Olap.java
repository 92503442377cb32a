package spacefs.bench;

import static com.google.common.base.Preconditions.checkState;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.nio.file.Path;
import java.util.List;
import java.util.stream.Stream;

/**
 * Each node builds two views of its own from the same TPC-H tables with DuckDB, and writes them
 * back. Then the last node queries all eight.
 */
final class Olap extends Application {
  private static final Path OLAP = EXAMPLES.resolve("olap/olap");
  private static final List<List<String>> QUERIES =
      List.of(
          List.of("pricing", "markets"),
          List.of("backlog", "brands"),
          List.of("returns", "discounts"),
          List.of("shipping", "suppliers"));

  @Override
  public String title() {
    return "DuckDB reports on 4 nodes, cold";
  }

  @Override
  public double linkShare() {
    return 1.0 / 25;
  }

  @Override
  void generate(Path input, double scale) {
    generateTables(input, scale);
  }

  @Override
  String job(List<Path> roots, String input, String output) {
    Testbed.together(
        NODES,
        i -> build(roots.get(i).resolve(input), roots.get(i).resolve(output), QUERIES.get(i)));
    return show(roots.get(NODES - 1).resolve(output));
  }

  @Override
  void judge(Path input, String answer) {
    for (String view : QUERIES.stream().flatMap(List::stream).toList()) {
      checkState(answer.contains(view + "\t"), "The view %s has no rows", view);
    }
  }

  @Override
  public List<Target> targets(Results results) {
    return List.of(results.lead(2));
  }

  static void generateTables(Path tables, double scale) {
    run(OLAP, "generate", tables, Math.max(0.002, 0.1 * scale));
  }

  @CanIgnoreReturnValue
  static String build(Path tables, Path views, List<String> queries) {
    return run(
        Stream.concat(Stream.of(OLAP, "build", tables, views), queries.stream().map(Olap::query))
            .toArray());
  }

  static String show(Path views) {
    return run(OLAP, "show", views);
  }

  static Path query(String name) {
    return EXAMPLES.resolve("queries/" + name + ".sql");
  }
}
