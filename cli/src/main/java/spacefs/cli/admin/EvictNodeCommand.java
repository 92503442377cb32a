package spacefs.cli.admin;

import java.nio.file.Path;
import java.util.List;
import java.util.function.LongConsumer;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;
import spacefs.cli.control.ControlCall;
import spacefs.cli.text.Json;
import spacefs.cli.text.Table;
import spacefs.core.UserError;

@Command(
    name = EvictNodeCommand.COMMAND,
    description =
        "Shut a node out until it is mounted again. Its tokens and locks pass to others when its lease ends.",
    footer = "%nExample: spacefs evict-node node17 /data")
public final class EvictNodeCommand implements Runnable {
  static final String COMMAND = "evict-node";

  private record Arguments(@Nullable String node) {}

  @Parameters(
      index = "0",
      paramLabel = "NODE",
      description = "Its name or ID, as spacefs nodes shows them.")
  private String node = "";

  @Parameters(index = "1", paramLabel = "PATH", arity = "0..1", description = Daemons.PATH_HELP)
  private @Nullable Path path;

  @Option(names = "--json", description = "Print the evicted node as JSON.")
  private boolean json;

  @Override
  public void run() {
    Member evicted = Daemons.one(path).ask(COMMAND, new Arguments(node), Member.class);
    System.out.print(
        json
            ? Json.of(evicted)
            : "Evicted " + Table.printable(evicted.name()) + " (" + evicted.id() + ").\n");
  }

  /** The daemon's side of the command. */
  static void serve(ControlCall call, List<Member> nodes, LongConsumer evict) {
    if (!call.isOwner()) {
      throw new UserError(
          "Only root and the user who started this daemon may evict a node; ask one of them.");
    }
    String wanted = call.arguments(Arguments.class).node();
    List<Member> found =
        nodes.stream()
            .filter(each -> each.id().equals(wanted) || each.name().equals(wanted))
            .toList();
    if (found.size() != 1) {
      throw new UserError(
          (found.isEmpty() ? "No node is" : "Several nodes are")
              + " called '"
              + wanted
              + "'; give an ID that spacefs nodes shows.");
    }
    if (found.get(0).self()) {
      throw new UserError("That is this node; unmount it with spacefs umount instead.");
    }
    evict.accept(Long.parseUnsignedLong(found.get(0).id(), 16));
    call.send(found.get(0));
  }
}
