package spacefs.cli;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.Callable;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;
import spacefs.cli.admin.Status;
import spacefs.cli.control.ControlClient;
import spacefs.cli.control.Mounts;
import spacefs.cli.text.Json;
import spacefs.cli.text.Sizes;
import spacefs.cli.text.Table;
import spacefs.core.UserError;
import spacefs.fuse.MountTable;
import spacefs.log.KeptWrites;

@Command(
    name = "recover",
    sortOptions = false,
    description =
        "List, save or discard the writes that a node kept because they could not be applied.",
    footerHeading = "%nTo get a file as its writer saw it, save onto a copy of it:%n",
    footer = {
      "  spacefs recover /data",
      "  cp /data/results.csv mine.csv",
      "  spacefs recover /data --save ID --to mine.csv"
    })
final class RecoverCommand implements Callable<Integer> {
  @Parameters(
      paramLabel = "MOUNTPOINT|STATE_DIR",
      description = "The mount point, mounted or not, or the node's state directory.")
  private Path path = Path.of("");

  @Option(
      names = "--save",
      paramLabel = "ID",
      description = "Write these kept bytes, at their offsets, into the file that --to names.")
  private @Nullable String save;

  @Option(
      names = "--to",
      paramLabel = "FILE",
      description = "Where --save writes. It is made if it is missing.")
  private @Nullable Path target;

  @Option(
      names = "--discard",
      paramLabel = "ID",
      description = "Delete these kept writes for good.")
  private @Nullable String discard;

  @Option(
      names = "--salvage-log",
      description =
          "First move everything in an unmounted node's log to the kept writes, for when its export is gone.")
  private boolean salvage;

  @Option(names = "--json", description = "List as JSON.")
  private boolean json;

  private record Row(
      String id,
      String path,
      long bytes,
      String writtenAt,
      String reason,
      List<KeptWrites.Part> parts) {}

  @Override
  public Integer call() throws IOException {
    if ((save == null) != (target == null)) {
      throw new UserError("--save and --to go together; write --save ID --to FILE.");
    }
    Path state = stateDir();
    KeptWrites kept = new KeptWrites(state);
    if (salvage) {
      if (!Places.isOurs(state)) {
        throw new UserError(
            "Salvaging would leave files in "
                + state
                + " that its owner cannot read; run it as "
                + Files.getOwner(state).getName()
                + ".");
      }
      kept.salvageLog();
    }
    if (save != null && target != null) {
      kept.save(kept.get(save), target);
      System.out.println(
          "Saved to " + target + ". The writes are still kept until you --discard them.");
    }
    if (discard != null) {
      kept.discard(discard);
    }
    if (save == null && discard == null) {
      list(
          kept.list().stream()
              .map(
                  each ->
                      new Row(
                          each.id(),
                          each.path(),
                          each.bytes(),
                          each.writtenAt().toString(),
                          each.reason(),
                          each.parts()))
              .toList());
      if (Places.hasLeftWrites(state)) {
        System.err.println(
            "spacefs: The log in "
                + state
                + " still holds writes; mount again to replay them, or add --salvage-log if their export is gone.");
      }
    }
    return 0;
  }

  private void list(List<Row> rows) {
    if (json) {
      System.out.print(Json.of(rows));
    } else if (rows.isEmpty()) {
      System.out.println("No writes are kept.");
    } else {
      Table table = new Table().row("ID", "FILE", "SIZE", "WRITTEN", "WHY");
      rows.forEach(
          row ->
              table.row(
                  row.id(), row.path(), Sizes.format(row.bytes()), row.writtenAt(), row.reason()));
      System.out.print(table);
    }
  }

  /** Only the state directory's owner and root can read it, and that is the access check. */
  private Path stateDir() throws IOException {
    Path real = Mounts.realPath(path);
    Optional<ControlClient> daemon =
        MountTable.at(real)
            .filter(MountTable.Row::isSpacefs)
            .map(ControlClient::of)
            .filter(ControlClient::isListening);
    List<Path> found =
        daemon.isPresent()
            ? List.of(Path.of(Status.ask(daemon.get()).stateDir()))
            : Places.statesOf(real);
    if (found.size() != 1) {
      throw new UserError(
          found.isEmpty()
              ? "No state of yours belongs to "
                  + path
                  + "; name the --state-dir that it was mounted with, as the user who mounted it."
              : "Several exports have been mounted on "
                  + path
                  + "; name one of the state directories "
                  + found
                  + ".");
    }
    if (!Files.isWritable(found.get(0))) {
      throw new UserError(
          "Only root and the user who mounted it may recover writes; ask one of them.");
    }
    return found.get(0);
  }
}
