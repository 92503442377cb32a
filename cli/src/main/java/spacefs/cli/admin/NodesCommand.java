package spacefs.cli.admin;

import java.nio.file.Path;
import java.util.Comparator;
import java.util.List;
import java.util.concurrent.Callable;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;
import spacefs.cli.text.Json;
import spacefs.cli.text.Table;
import spacefs.core.UserError;

@Command(
    name = "nodes",
    description =
        "List the cluster's nodes, and where each one's reads were served. Exits with 1 if one is unreachable.",
    footer = "%nExample: spacefs nodes /data")
public final class NodesCommand implements Callable<Integer> {
  @Parameters(paramLabel = "PATH", arity = "0..1", description = Daemons.PATH_HELP)
  private @Nullable Path path;

  @Option(names = "--json", description = "Print every figure of every node as a JSON array.")
  private boolean json;

  @Override
  public Integer call() {
    Status status = Daemons.status(Daemons.one(path));
    List<Member> nodes =
        status.nodes().stream()
            .sorted(Comparator.comparing(Member::name).thenComparing(Member::id))
            .toList();
    Table table =
        new Table()
            .row(
                "NODE",
                "ID",
                "HOST",
                "STATE",
                "FILES",
                "CACHE",
                "FROM CACHE",
                "PEERS",
                "SERVER",
                "LOG");
    for (Member node : nodes) {
      table.row(
          node.name(),
          node.id(),
          node.host().isEmpty() ? "the server's" : node.host(),
          node.state(),
          node.files(),
          node.bytes("cache.used.bytes"),
          node.bytes("read.local.bytes"),
          node.bytes("read.peer.bytes"),
          node.bytes("read.server.bytes"),
          node.bytes("log.used.bytes"));
    }
    System.out.print(json ? Json.of(nodes) : nodes.isEmpty() ? "No node has mounted it.\n" : table);
    if (!status.connected()) {
      throw new UserError(
          "A server does not answer, so this list may be out of date; run spacefs doctor.");
    }
    return nodes.stream().allMatch(Member::reachable) ? 0 : 1;
  }
}
