package spacefs.cli.cache;

import com.google.gson.JsonObject;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;
import spacefs.cli.control.ControlClient;
import spacefs.cli.control.LocalUser;
import spacefs.cli.control.Mounts;
import spacefs.cli.text.Json;
import spacefs.cli.text.Sizes;
import spacefs.cli.text.Table;
import spacefs.fuse.MountTable;
import spacefs.node.blocks.admin.BundleQueue;

@Command(
    name = "queue",
    description = "Show the jobs of spacefs run on this node: who waits, and why.",
    footer = "%nExample: spacefs queue /data")
final class QueueCommand implements Runnable {
  @Parameters(
      arity = "0..1",
      paramLabel = "MOUNTPOINT",
      description = "The mount, or any path in it (default: every mount).")
  private @Nullable Path path;

  @Option(names = "--json", description = "Print the jobs as a JSON array.")
  private boolean json;

  @Override
  public void run() {
    List<MountTable.Row> mounts =
        path != null
            ? List.of(Mounts.containing(path))
            : MountTable.read().stream()
                .filter(MountTable.Row::isSpacefs)
                .filter(row -> row.owner() == LocalUser.ROOT || row.owner() == LocalUser.SELF)
                .filter(row -> ControlClient.of(row).isListening())
                .toList();
    List<JsonObject> jobs = new ArrayList<>();
    Table table =
        new Table().row("MOUNT", "JOB", "UID", "VALUE", "SIZE", "AGE", "STATE", "COMMAND");
    for (MountTable.Row mount : mounts) {
      ControlClient.of(mount)
          .call(
              "queue",
              Map.of(),
              BundleQueue.Status.class,
              job -> {
                JsonObject fields = Json.fieldsOf(job);
                fields.addProperty("mountPoint", mount.mountPoint().toString());
                jobs.add(fields);
                table.row(
                    mount.mountPoint(),
                    job.id(),
                    Integer.toUnsignedString(job.uid()),
                    String.format(Locale.ROOT, "%.3g", job.value()),
                    Sizes.format(job.bytes()),
                    job.ageSeconds() + " s",
                    explain(job),
                    job.label());
              });
    }
    System.out.print(json ? Json.of(jobs) : jobs.isEmpty() ? "No jobs.\n" : table);
  }

  static String explain(BundleQueue.Status job) {
    String sizes =
        " (needs "
            + Sizes.format(job.neededBytes())
            + ", "
            + Sizes.format(job.freeBytes())
            + " free)";
    return switch (job.state()) {
      case WAITING_FOR_ROOM -> "waiting for jobs to end" + sizes;
      case WAITING_FOR_UNPIN -> "waiting for files to be unpinned" + sizes;
      case WAITING_ITS_TURN -> "waiting behind an earlier job";
      case LOADING -> "loading its files";
      case RUNNING -> "running";
    };
  }
}
