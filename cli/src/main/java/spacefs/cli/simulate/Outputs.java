package spacefs.cli.simulate;

import com.google.gson.GsonBuilder;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.HashSet;
import java.util.List;
import java.util.Objects;
import java.util.Set;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Option;
import spacefs.cli.control.Mounts;
import spacefs.cli.text.Table;
import spacefs.core.UserError;
import spacefs.sim.report.Csv;
import spacefs.sim.report.Figure;
import spacefs.sim.report.Html;
import spacefs.sim.report.Markdown;
import spacefs.sim.report.Report;
import spacefs.sim.report.Row;

/** Where the results of {@code spacefs simulate} go. */
final class Outputs {
  @Option(names = "--json", description = "Print every run as a JSON array of rows.")
  private boolean json;

  @Option(names = "--csv", paramLabel = "FILE", description = "Write every run as CSV.")
  private @Nullable Path csv;

  @Option(
      names = "--html",
      paramLabel = "FILE",
      description = "Write a report with plots, in one file.")
  private @Nullable Path html;

  @Option(
      names = "--update",
      paramLabel = "PAGE",
      description = "Replace the marked tables in a Markdown page.")
  private @Nullable Path page;

  /** Refuses, before any time is spent, a file that cannot be written or is one of the traces. */
  void check(List<Path> traces) {
    Set<Path> taken = new HashSet<>(traces.stream().map(Mounts::realPath).toList());
    for (Path path : Stream.of(csv, html, page).filter(Objects::nonNull).toList()) {
      Path real = Mounts.realPath(path);
      if (!taken.add(real)) {
        throw new UserError(path + " is named twice and would be overwritten; name another file.");
      }
      Path parent = real.getParent();
      boolean creatable =
          !path.equals(page)
              && parent != null
              && Files.isDirectory(parent)
              && Files.isWritable(parent);
      if (Files.isDirectory(real) || !(Files.exists(real) ? Files.isWritable(real) : creatable)) {
        throw new UserError("Cannot write " + path + "; name a file that you may write.");
      }
    }
  }

  void write(List<Report> reports) {
    List<Row> rows = reports.stream().flatMap(report -> report.rows().stream()).toList();
    if (json) {
      System.out.println(
          new GsonBuilder()
              .setPrettyPrinting()
              .create()
              .toJson(rows.stream().map(Row::cells).toList()));
    } else {
      reports.forEach(report -> report.figures().forEach(Outputs::print));
    }
    try {
      if (csv != null) {
        Files.writeString(csv, Csv.of(rows));
      }
      if (html != null) {
        Files.writeString(html, Html.of(reports));
      }
      if (page != null) {
        String text = Files.readString(page);
        for (Report report : reports) {
          text = Markdown.update(text, report);
        }
        Files.writeString(page, text);
      }
    } catch (IOException e) {
      throw new UserError(
          "Cannot write the results (" + e + "); name a writable place with room.", e);
    }
  }

  private static void print(Figure figure) {
    Table table = new Table();
    figure.grid().forEach(cells -> table.row(cells.toArray()));
    System.out.println(figure.title() + "\n" + table);
  }
}
