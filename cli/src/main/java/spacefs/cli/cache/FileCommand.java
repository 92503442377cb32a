package spacefs.cli.cache;

import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;
import spacefs.cli.text.Json;
import spacefs.cli.text.Progress;
import spacefs.cli.text.Sizes;
import spacefs.cli.text.Table;
import spacefs.core.UserError;
import spacefs.node.blocks.admin.CacheAdmin;

/** The commands that do one thing to some files in the cache, and report on them. */
abstract class FileCommand implements Runnable {

  @Parameters(paramLabel = "PATH", description = "Files and directories on one spacefs mount.")
  private List<Path> paths = List.of();

  @Option(
      names = "--from",
      paramLabel = "FILE",
      description = "A list of more paths, one to a line or separated by NULs.")
  private @Nullable Path list;

  @Option(names = "--json", description = "Print the report as JSON.")
  private boolean json;

  @Command(
      name = "warm",
      description = "Fetch files into the cache before they are read.",
      footer = "%nExample: spacefs warm --cluster /data/imagenet")
  static final class Warm extends FileCommand {
    @Option(names = "--cluster", description = "Spread one copy over all nodes.")
    private boolean cluster;

    @Override
    public void run() {
      execute("warm", cluster, report -> "Warmed " + amount(report) + ".\n" + shares(report));
    }
  }

  @Command(
      name = "pin",
      description = "Fetch files into this node's memory and keep them there, as they are now.",
      footer = "%nExample: spacefs pin /data/gallery")
  static final class Pin extends FileCommand {
    @Override
    public void run() {
      execute("pin", false, report -> "Pinned " + amount(report) + ".\n");
    }
  }

  @Command(
      name = "unpin",
      description = "Undo your pins at or under these paths; for root, everyone's.",
      footer = "%nExample: spacefs unpin /data/gallery")
  static final class Unpin extends FileCommand {
    @Override
    public void run() {
      execute("unpin", false, report -> "Unpinned " + amount(report) + ".\n");
    }
  }

  @Command(
      name = "evict",
      description = "Drop files from this node's memory and disk tier. Pinned files stay.",
      footer = "%nExample: spacefs evict --cluster /data/last-week")
  static final class Evict extends FileCommand {
    @Option(names = "--cluster", description = "Drop them on all nodes.")
    private boolean cluster;

    @Override
    public void run() {
      execute(
          "evict",
          cluster,
          report ->
              report.nodes().stream().allMatch(node -> node.answered() && node.heldBytes() == 0)
                  ? "Evicted " + amount(report) + ".\n"
                  : "Evicted " + amount(report) + ", except:\n" + shares(report));
    }
  }

  @Command(
      name = "where",
      description = "Show how much of these files each node holds.",
      footer = "%nExample: spacefs where /data/imagenet")
  static final class Where extends FileCommand {
    @Override
    public void run() {
      execute("where", true, report -> amount(report) + "\n" + shares(report));
    }
  }

  final void execute(String command, boolean cluster, Function<Messages.Report, String> wording) {
    Selection files = Selection.of(paths, list, !command.equals("unpin"));
    List<Messages.Report> reports = new ArrayList<>();
    try (Progress progress = new Progress(command)) {
      files.call(
          command,
          cluster,
          Messages.Event.class,
          event -> {
            if (event.report() != null) {
              reports.add(event.report());
            } else {
              progress.show(event.doneBytes(), event.totalBytes());
            }
          });
    }
    Messages.Report report = reports.get(0);
    System.out.print(json ? Json.of(report) : wording.apply(report));
    // A warm goes round a node that does not answer.
    if (!command.equals("warm") && !report.nodes().stream().allMatch(CacheAdmin.Share::answered)) {
      throw new UserError("Not every node answered; see which with spacefs nodes, and try again.");
    }
  }

  private static String amount(Messages.Report report) {
    return Sizes.format(report.bytes())
        + " in "
        + report.files()
        + (report.files() == 1 ? " file" : " files");
  }

  private static Table shares(Messages.Report report) {
    Table table = new Table().row("NODE", "HOLDS", "MEMORY", "DISK", "PINNED");
    for (CacheAdmin.Share node : report.nodes()) {
      String name = node.address() == null ? "this node" : node.address();
      if (node.answered()) {
        table.row(
            name,
            (report.bytes() == 0 ? 100 : 100 * node.heldBytes() / report.bytes()) + "%",
            Sizes.format(node.memoryBytes()),
            Sizes.format(node.diskBytes()),
            Sizes.format(node.pinnedBytes()));
      } else {
        table.row(name, "does not answer");
      }
    }
    return table;
  }
}
