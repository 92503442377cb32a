package spacefs.examples.olap;

import java.io.IOException;
import java.nio.file.DirectoryStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.sql.DriverManager;
import java.sql.ResultSet;
import java.sql.SQLException;
import java.sql.Statement;
import java.util.ArrayList;
import java.util.List;
import java.util.Properties;
import java.util.Set;
import java.util.TreeSet;
import java.util.function.Consumer;
import org.duckdb.DuckDBAppender;
import org.duckdb.DuckDBConnection;

/** An in-memory DuckDB whose tables are Parquet files. */
final class Warehouse implements AutoCloseable {
  private static final String SUFFIX = ".parquet";

  private final DuckDBConnection connection;

  Warehouse() throws SQLException {
    // Parquet is built in. A query that needs another extension fails instead of fetching it.
    Properties offline = new Properties();
    offline.setProperty("autoinstall_known_extensions", "false");
    offline.setProperty("autoload_known_extensions", "false");
    connection =
        DriverManager.getConnection("jdbc:duckdb:", offline).unwrap(DuckDBConnection.class);
  }

  /**
   * Makes each {@code NAME.parquet} a table, and returns the names. It may be a directory of parts,
   * as Spark writes.
   */
  Set<String> attach(Path directory) throws IOException, SQLException {
    Set<String> names = new TreeSet<>();
    try (DirectoryStream<Path> files = Files.newDirectoryStream(directory, "*" + SUFFIX)) {
      for (Path file : files) {
        String whole = String.valueOf(file.getFileName());
        String name = whole.substring(0, whole.length() - SUFFIX.length());
        String glob = file.toAbsolutePath().toString().replaceAll("[*?\\[]", "[$0]");
        String parts = Files.isDirectory(file) ? glob + "/*" + SUFFIX : glob;
        execute("CREATE VIEW %s AS FROM read_parquet(%s)".formatted(identifier(name), text(parts)));
        names.add(name);
      }
    }
    if (names.isEmpty()) {
      throw new IOException(directory + " holds no Parquet files; generate or build them first.");
    }
    return names;
  }

  void save(String query, Path directory, String name) throws SQLException {
    Path file = directory.resolve(name + SUFFIX).toAbsolutePath();
    String bare = query.replaceFirst(";\\s*$", "");
    execute("COPY (%s%n) TO %s (FORMAT parquet)".formatted(bare, text(file.toString())));
  }

  void forEachRow(String table, Consumer<List<String>> action) throws SQLException {
    try (Statement statement = connection.createStatement();
        ResultSet rows = statement.executeQuery("FROM " + identifier(table) + " ORDER BY ALL")) {
      while (rows.next()) {
        List<String> row = new ArrayList<>();
        for (int column = 1; column <= rows.getMetaData().getColumnCount(); column++) {
          row.add(String.valueOf(rows.getObject(column)));
        }
        action.accept(row);
      }
    }
  }

  DuckDBAppender create(String table, List<String> columns) throws SQLException {
    execute("CREATE TABLE %s (%s)".formatted(identifier(table), String.join(", ", columns)));
    return connection.createAppender(table);
  }

  private void execute(String sql) throws SQLException {
    try (Statement statement = connection.createStatement()) {
      statement.execute(sql);
    }
  }

  private static String identifier(String name) {
    return '"' + name.replace("\"", "\"\"") + '"';
  }

  private static String text(String value) {
    return "'" + value.replace("'", "''") + "'";
  }

  @Override
  public void close() throws SQLException {
    connection.close();
  }
}
