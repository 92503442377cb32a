package spacefs.cli.admin;

import com.google.common.collect.Iterables;
import com.google.common.util.concurrent.Uninterruptibles;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Comparator;
import java.util.List;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;
import spacefs.cli.control.ControlClient;
import spacefs.cli.text.Json;
import spacefs.cli.text.Sizes;
import spacefs.cli.text.Table;
import spacefs.core.UserError;

@Command(
    name = "top",
    description =
        "Show what each node reads and writes per second, busiest first, until interrupted.",
    footer = "%nExample: spacefs top /data --interval 5s")
public final class TopCommand implements Runnable {
  private static final String CLEAR_SCREEN = "\033[H\033[2J";
  private static final int MAX_ROWS_ON_SCREEN = 40;

  /** The first four are in bytes per second. */
  private record Row(
      long cache,
      long peers,
      long server,
      long written,
      long logBytes,
      String id,
      String name,
      boolean reachable) {}

  @Parameters(paramLabel = "PATH", arity = "0..1", description = Daemons.PATH_HELP)
  private @Nullable Path path;

  @Option(names = "--interval", paramLabel = "TIME", description = "Between updates (default: 2s).")
  private Duration interval = Duration.ofSeconds(2);

  @Option(names = "--count", paramLabel = "N", description = "Stop after this many updates.")
  private long count = Long.MAX_VALUE;

  @Option(names = "--json", description = "Print each update as a JSON array on one line.")
  private boolean json;

  @Override
  public void run() {
    if (count < 1) {
      throw new UserError("--count is " + count + "; give 1 or more.");
    }
    ControlClient daemon = Daemons.one(path);
    Rates rates = new Rates();
    rates.update(Daemons.status(daemon).nodes());
    for (long shown = 0; shown < count && !System.out.checkError(); shown++) {
      Uninterruptibles.sleepUninterruptibly(interval);
      Status status = Daemons.status(daemon);
      rates.update(status.nodes());
      List<Row> rows =
          status.nodes().stream()
              .map(node -> row(node, rates))
              .sorted(
                  Comparator.comparingLong(
                          (Row row) -> -(row.cache() + row.peers() + row.server() + row.written()))
                      .thenComparing(Row::name))
              .toList();
      System.out.println(json ? Json.line(rows) : screen(status, rows));
    }
  }

  private static Row row(Member node, Rates rates) {
    return new Row(
        rates.perSecond(node, "read.local.bytes"),
        rates.perSecond(node, "read.peer.bytes"),
        rates.perSecond(node, "read.server.bytes") + rates.perSecond(node, "read.shared.bytes"),
        rates.perSecond(node, "write.logged.bytes") + rates.perSecond(node, "write.shared.bytes"),
        node.figure("log.used.bytes"),
        node.id(),
        node.name(),
        node.reachable());
  }

  @SuppressWarnings("SystemConsoleNull") // Right on Java 17 and 25, and harmless between them.
  private static String screen(Status status, List<Row> rows) {
    boolean terminal = System.console() != null;
    Table table = new Table().row("NODE", "CACHE/s", "PEERS/s", "SERVER/s", "WRITTEN/s", "LOG");
    for (Row row : Iterables.limit(rows, terminal ? MAX_ROWS_ON_SCREEN : rows.size())) {
      table.row(
          row.name() + (row.reachable() ? "" : " (UNREACHABLE)"),
          Sizes.format(row.cache()),
          Sizes.format(row.peers()),
          Sizes.format(row.server()),
          Sizes.format(row.written()),
          Sizes.format(row.logBytes()));
    }
    return (terminal ? CLEAR_SCREEN : "")
        + Table.printable(status.source())
        + (status.connected() ? ": " : ": NOT CONNECTED; ")
        + StatusCommand.reads(status)
        + "\n"
        + table;
  }
}
