package spacefs.bench;

import static com.google.common.base.Preconditions.checkState;
import static java.util.Objects.requireNonNull;

import java.nio.file.Path;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * Spark builds two views from the TPC-H tables, with an executor on each node and the driver on the
 * first. Then DuckDB queries them on the last.
 */
final class Spark extends Application {
  private static final List<String> QUERIES = List.of("pricing", "shipping");

  private @Nullable SparkCluster cluster;

  @Override
  public String title() {
    return "Spark reports on 4 nodes, cold";
  }

  @Override
  public double linkShare() {
    return 1.0 / 10;
  }

  @Override
  void generate(Path input, double scale) {
    Olap.generateTables(input, scale);
    // Spark reads the footer of every table that it is given, and the queries need only one.
    run("find", input, "-type", "f", "!", "-name", "lineitem.parquet", "-delete");
    cluster = new SparkCluster();
    cluster.start(NODES);
  }

  @Override
  String job(List<Path> roots, String input, String output) {
    requireNonNull(cluster).build(roots, input, output, QUERIES.stream().map(Olap::query).toList());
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
