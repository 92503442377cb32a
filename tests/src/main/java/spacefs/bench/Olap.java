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
  private static final List<List<Path>> QUERIES =
      List.of(
          queries("pricing", "markets"),
          queries("backlog", "brands"),
          queries("returns", "discounts"),
          queries("shipping", "suppliers"));

  @Override
  public String title() {
    return "DuckDB reports on 4 nodes, cold";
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
    long views = answer.lines().map(row -> row.replaceFirst("\t.*", "")).distinct().count();
    checkState(views == QUERIES.stream().mapToLong(List::size).sum(), "A view has no rows");
  }

  @Override
  public List<Target> targets(Results results) {
    return List.of(results.lead(2));
  }

  static void generateTables(Path tables, double scale) {
    run(OLAP, "generate", tables, Math.max(0.002, 0.1 * scale));
  }

  @CanIgnoreReturnValue
  static String build(Path tables, Path views, List<Path> queries) {
    return run(Stream.concat(Stream.of(OLAP, "build", tables, views), queries.stream()).toArray());
  }

  static String show(Path views) {
    return run(OLAP, "show", views);
  }

  static List<Path> queries(String... names) {
    return Stream.of(names).map(name -> EXAMPLES.resolve("queries/" + name + ".sql")).toList();
  }
}
