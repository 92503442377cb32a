package spacefs.examples.olap;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.primitives.Doubles;
import java.io.IOException;
import java.io.PrintWriter;
import java.nio.file.FileSystemException;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.sql.SQLException;
import java.util.List;

/** Reports on a directory of Parquet tables, with DuckDB. */
public final class Olap {
  private static final String USAGE =
      """
      Usage: olap generate TABLES SCALE         writes the TPC-H tables; a scale of 1 is 6 million lines
             olap build TABLES VIEWS QUERY...   runs each NAME.sql, and writes VIEWS/NAME.parquet
             olap show VIEWS                    prints every view's rows, each after the view's name""";

  private Olap() {}

  public static void main(String[] args) {
    System.exit(
        run(
            List.of(args),
            new PrintWriter(System.out, true, UTF_8),
            new PrintWriter(System.err, true, UTF_8)));
  }

  /** Returns the exit status. */
  static int run(List<String> args, PrintWriter out, PrintWriter err) {
    String command = args.isEmpty() ? "" : args.get(0);
    List<Path> paths = args.stream().skip(1).map(Path::of).toList();
    try {
      if (command.equals("generate") && paths.size() == 2) {
        generate(paths.get(0), args.get(2));
      } else if (command.equals("build") && paths.size() > 2) {
        build(paths.get(0), paths.get(1), paths.subList(2, paths.size()));
      } else if (command.equals("show") && paths.size() == 1) {
        show(paths.get(0), out);
      } else {
        err.println(USAGE);
        return 2;
      }
      return 0;
    } catch (NoSuchFileException e) {
      err.println("olap: " + e.getFile() + " does not exist.");
    } catch (FileSystemException e) {
      err.println("olap: Cannot use " + e.getFile() + " (" + e + ").");
    } catch (IOException | SQLException | IllegalArgumentException e) {
      err.println("olap: " + e.getMessage());
    }
    return 1;
  }

  private static void generate(Path tables, String scaleText) throws IOException, SQLException {
    Double scale = Doubles.tryParse(scaleText);
    if (scale == null || !Double.isFinite(scale) || scale < 0.001) {
      throw new IllegalArgumentException("The scale must be a number, at least 0.001.");
    }
    try (Warehouse warehouse = new Warehouse()) {
      Tpch.write(warehouse, scale, Files.createDirectories(tables));
    }
  }

  private static void build(Path tables, Path views, List<Path> queries)
      throws IOException, SQLException {
    try (Warehouse warehouse = new Warehouse()) {
      warehouse.attach(tables);
      Files.createDirectories(views);
      for (Path query : queries) {
        String name = String.valueOf(query.getFileName()).replaceFirst("\\.sql$", "");
        warehouse.save(Files.readString(query), views, name);
      }
    }
  }

  private static void show(Path views, PrintWriter out) throws IOException, SQLException {
    try (Warehouse warehouse = new Warehouse()) {
      for (String view : warehouse.attach(views)) {
        warehouse.forEachRow(view, row -> out.println(view + "\t" + String.join("\t", row)));
      }
    }
  }
}
