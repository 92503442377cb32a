package spacefs.cli.cache;

import java.nio.file.Path;
import java.util.List;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;
import spacefs.cli.text.Json;

@Command(
    name = "refresh",
    description =
        "Make every node see what was changed directly in an export that inotify cannot watch.",
    footer = "%nExample: spacefs refresh /data/incoming")
final class RefreshCommand implements Runnable {
  @Parameters(
      paramLabel = "PATH",
      arity = "1..*",
      description =
          "Files and directories on one spacefs mount. For a new or deleted file, name its directory.")
  private List<Path> paths = List.of();

  @Option(names = "--json", description = "Print the refreshed paths as a JSON array.")
  private boolean json;

  @Override
  public void run() {
    Selection.of(paths, null, false).call("refresh", false, Object.class, unused -> {});
    if (json) {
      System.out.print(Json.of(paths.stream().map(Path::toString).toList()));
    }
  }

  /** The daemon's side of the command. */
  static void serve(FileCall call) {
    call.forEachPath((groups, path) -> call.node.refresh(call.control.uid(), groups, path));
  }
}
