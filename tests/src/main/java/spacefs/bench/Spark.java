package spacefs.bench;

import static com.google.common.base.Preconditions.checkState;
import static java.util.Objects.requireNonNull;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * Spark builds two views from the TPC-H tables, with an executor on each node and the driver on the
 * first. Then DuckDB queries them on the last.
 */
final class Spark extends Application {
  private static final List<Path> QUERIES = Olap.queries("pricing", "shipping");

  private @Nullable SparkCluster cluster;

  @Override
  public String title() {
    return "Spark reports on 4 nodes, cold";
  }

  @Override
  void generate(Path input, double scale) throws IOException {
    Path tables = input.resolveSibling("tables");
    Olap.generateTables(tables, scale);
    // Spark cannot split a row group, so the one table that the queries need goes in four files.
    List<Path> parts = new ArrayList<>();
    for (int i = 0; i < NODES; i++) {
      String query = "FROM lineitem WHERE l_orderkey %% %d = %d".formatted(NODES, i);
      parts.add(Files.writeString(input.resolveSibling("part" + i + ".sql"), query));
    }
    Olap.build(tables, input.resolve("lineitem.parquet"), parts);
    cluster = new SparkCluster();
    cluster.start(NODES);
  }

  @Override
  String job(List<Path> roots, String input, String output) {
    requireNonNull(cluster).build(roots, input, output, QUERIES);
    return Olap.show(roots.get(NODES - 1).resolve(output));
  }

  @Override
  void judge(Path input, String answer) {
    Path views = input.resolveSibling("duckdb");
    Olap.build(input, views, QUERIES);
    checkState(answer.equals(Olap.show(views)), "Spark and DuckDB disagree on the local disk");
  }

  @Override
  public List<Target> targets(Results results) {
    return List.of();
  }

  @Override
  public void close() {
    if (cluster != null) {
      cluster.close();
    }
  }
}
