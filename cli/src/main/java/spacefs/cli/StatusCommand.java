package spacefs.cli;

import static java.util.Objects.requireNonNull;

import com.google.gson.GsonBuilder;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.concurrent.Callable;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import java.util.concurrent.TimeUnit;
import java.util.function.BiConsumer;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;
import spacefs.cli.control.ControlClient;
import spacefs.cli.control.Mounts;
import spacefs.cli.control.Sockets;
import spacefs.cli.text.Table;
import spacefs.core.Threads;
import spacefs.core.UserError;
import spacefs.fuse.MountTable;

@Command(
    name = "status",
    description =
        "Show a mount, or every mount and server on this machine. Exits with 1 if one is in trouble.")
final class StatusCommand implements Callable<Integer> {
  private static final Duration PATIENCE = Duration.ofSeconds(10);
  private static final int MAX_NODES_SHOWN = 16;

  @Parameters(
      paramLabel = "MOUNTPOINT",
      arity = "0..1",
      description = "The mount, or any path in it.")
  private @Nullable Path path;

  @Option(
      names = "--json",
      description = "Print every figure as JSON: an object for a MOUNTPOINT, otherwise an array.")
  private boolean json;

  @Override
  public Integer call() {
    List<ControlClient> daemons =
        path != null
            ? List.of(ControlClient.of(Mounts.containing(path)))
            : Stream.concat(
                    Sockets.servers().stream(),
                    MountTable.read().stream()
                        .filter(MountTable.Row::isSpacefs)
                        .map(ControlClient::of))
                .toList();
    List<Status> found = new ArrayList<>();
    for (CompletableFuture<Status> answer : daemons.stream().map(StatusCommand::ask).toList()) {
      try {
        found.add(answer.join());
      } catch (CompletionException e) {
        System.err.println(
            "spacefs: "
                + Table.printable(String.valueOf(requireNonNull(e.getCause()).getMessage())));
      }
    }
    if (json && (path == null || !found.isEmpty())) {
      System.out.println(
          new GsonBuilder()
              .setPrettyPrinting()
              .disableHtmlEscaping()
              .create()
              .toJson(path == null ? found : found.get(0)));
    } else if (daemons.isEmpty()) {
      System.out.println("No spacefs mount or server is running on this machine.");
    } else {
      System.out.print(
          found.stream().map(StatusCommand::describe).collect(Collectors.joining("\n")));
    }
    return found.size() == daemons.size() && found.stream().allMatch(Status::isHealthy) ? 0 : 1;
  }

  private static CompletableFuture<Status> ask(ControlClient daemon) {
    CompletableFuture<Status> answer =
        CompletableFuture.supplyAsync(
            () -> Status.ask(daemon), task -> Threads.named("status").newThread(task).start());
    return answer
        .orTimeout(PATIENCE.toSeconds(), TimeUnit.SECONDS)
        .exceptionally(
            failure -> {
              throw failure.getCause() instanceof UserError error
                  ? error
                  : new UserError(
                      "The daemon of "
                          + daemon
                          + " does not answer; see whether it is stopped or short of memory.",
                      failure);
            });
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
      mountFigures(status, table);
    } else {
      table.row("Server", status.source() + " at " + status.at());
      table.row("State", access + ", process " + status.pid());
      table.row("Sent", status.bytes("blocks.sent.bytes"));
      table.row("Tokens", "on " + status.figure("tokens.files") + " files");
    }
    table.row("State in", status.stateDir());
    table.row(
        "Nodes",
        status.nodes().stream().filter(Status.Member::reachable).count()
            + " of "
            + status.nodes().size()
            + " reachable");
    status.nodes().stream()
        .sorted(Comparator.comparing(Status.Member::reachable))
        .limit(MAX_NODES_SHOWN)
        .forEach(
            node ->
                table.row(
                    "",
                    node.name(),
                    node.host(),
                    node.self() ? "this node" : node.reachable() ? "reachable" : "UNREACHABLE"));
    status.errors().forEach(error -> table.row("ERROR", error));
    status.warnings().forEach(warning -> table.row("Warning", warning));
    return table.toString();
  }

  private static void mountFigures(Status status, Table table) {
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
