package spacefs.cli.admin;

import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.concurrent.Callable;
import java.util.concurrent.CompletableFuture;
import java.util.function.BiConsumer;
import java.util.stream.Collectors;
import java.util.stream.Stream;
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
    name = "status",
    description =
        "Show a mount or a server, and its whole cluster; with no PATH, all on this machine. Exits with 1 if one is in trouble.",
    footer = "%nExample: spacefs status /data --json")
public final class StatusCommand implements Callable<Integer> {
  private static final int MAX_NODES_SHOWN = 16;

  @Parameters(paramLabel = "PATH", arity = "0..1", description = Daemons.PATH_HELP)
  private @Nullable Path path;

  @Option(
      names = "--json",
      description = "Print every figure as JSON: an object for a PATH, otherwise an array.")
  private boolean json;

  @Override
  public Integer call() {
    List<ControlClient> daemons = Daemons.at(path);
    List<Status> found = new ArrayList<>();
    for (CompletableFuture<Status> answer : daemons.stream().map(Daemons::ask).toList()) {
      try {
        found.add(Daemons.await(answer));
      } catch (UserError e) {
        System.err.println("spacefs: " + Table.printable(String.valueOf(e.getMessage())));
      }
    }
    if (json && (path == null || !found.isEmpty())) {
      System.out.print(Json.of(path == null ? found : found.get(0)));
    } else if (daemons.isEmpty()) {
      System.out.println("No spacefs mount or server is running on this machine.");
    } else {
      System.out.print(
          found.stream().map(StatusCommand::describe).collect(Collectors.joining("\n")));
    }
    return found.size() == daemons.size() && found.stream().allMatch(Status::isHealthy) ? 0 : 1;
  }

  /** How much the nodes have read, and how much of that the server was spared. */
  static String reads(Status status) {
    long saved = status.total("read.local.bytes") + status.total("read.peer.bytes");
    long all = saved + status.total("read.server.bytes") + status.total("read.shared.bytes");
    return "%s read, %d%% of it without the server"
        .formatted(Sizes.format(all), Math.round(100.0 * saved / Math.max(1, all)));
  }

  private static String describe(Status status) {
    Table table = new Table();
    String access = status.readOnly() ? "read-only" : "read-write";
    if (status.isMount()) {
      table.row("Mount", status.source() + " on " + status.at());
      table.row(
          "State",
          String.join(
              ", ",
              status.connected() ? "connected" : "NOT CONNECTED",
              access,
              status.binding() + " binding",
              "process " + status.pid()));
      mountMetrics(status, table);
    } else {
      table.row("Server", status.source() + " at " + status.at());
      table.row("State", access + ", process " + status.pid());
      table.row("Sent", status.bytes("blocks.sent.bytes"));
      table.row("Tokens", "on " + status.figure("tokens.files") + " files");
      if (status.page() != null) {
        table.row("Page", status.page());
      }
    }
    table.row("State in", status.stateDir());
    table.row("Cluster", reads(status));
    table.row(
        "Pooled cache",
        Sizes.format(status.total("cache.used.bytes"))
            + " of "
            + Sizes.format(status.total("cache.capacity.bytes")));
    table.row("All logs", Sizes.format(status.total("log.used.bytes")));
    table.row(
        "Nodes",
        status.nodes().stream().filter(Member::reachable).count()
            + " of "
            + status.nodes().size()
            + " reachable");
    status.nodes().stream()
        .sorted(Comparator.comparing(Member::reachable))
        .limit(MAX_NODES_SHOWN)
        .forEach(node -> table.row("", node.name(), node.host(), node.state()));
    status.errors().forEach(error -> table.row("ERROR", error));
    status.warnings().forEach(warning -> table.row("Warning", warning));
    return table.toString();
  }

  private static void mountMetrics(Status status, Table table) {
    long total =
        Stream.of("local", "peer", "server")
            .mapToLong(source -> status.figure("read." + source + ".bytes"))
            .sum();
    BiConsumer<String, String> read =
        (label, source) ->
            table.row(
                label,
                "%s (%d%%)"
                    .formatted(
                        status.bytes(source),
                        Math.round(100.0 * status.figure(source) / Math.max(1, total))));
    read.accept("Read from cache", "read.local.bytes");
    read.accept("Read from peers", "read.peer.bytes");
    read.accept("Read from server", "read.server.bytes");
    table.row(
        "Cache", status.bytes("cache.used.bytes") + " of " + status.bytes("cache.capacity.bytes"));
    if (status.figure("disk.capacity.bytes") > 0) {
      table.row(
          "Disk cache",
          status.bytes("disk.used.bytes") + " of " + status.bytes("disk.capacity.bytes"));
    }
    table.row(
        "Prefetched",
        status.bytes("prefetch.useful.bytes")
            + " used, "
            + status.bytes("prefetch.wasted.bytes")
            + " wasted");
    String oldest =
        status.figure("log.used.bytes") == 0
            ? ""
            : ", oldest entry " + status.figure("log.oldest.seconds") + " s";
    table.row(
        "Log", status.bytes("log.used.bytes") + " of " + status.bytes("log.limit.bytes") + oldest);
  }
}
