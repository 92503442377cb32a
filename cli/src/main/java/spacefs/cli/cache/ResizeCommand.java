package spacefs.cli.cache;

import java.nio.file.Path;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;
import spacefs.cli.control.ControlClient;
import spacefs.cli.control.Mounts;
import spacefs.cli.text.Json;
import spacefs.cli.text.Sizes;
import spacefs.core.UserError;
import spacefs.node.blocks.CacheConfig;
import spacefs.node.blocks.admin.DoesNotFit;

@Command(
    name = "resize",
    description = "Change the size of a mount's cache in memory, until it is unmounted.",
    footer = "%nExample: spacefs resize /data 32G")
final class ResizeCommand implements Runnable {
  private record Size(long capacityBytes) {}

  @Parameters(index = "0", paramLabel = "MOUNTPOINT", description = "The mount, or any path in it.")
  private Path path = Path.of("");

  @Parameters(
      index = "1",
      paramLabel = "SIZE",
      converter = Sizes.class,
      description = "As for --cache-size.")
  private long sizeBytes;

  @Option(names = "--json", description = "Print the new size as JSON.")
  private boolean json;

  @Override
  public void run() {
    Size size =
        ControlClient.of(Mounts.containing(path)).ask("resize", new Size(sizeBytes), Size.class);
    System.out.print(
        json
            ? Json.of(size)
            : "The cache now holds up to " + Sizes.format(size.capacityBytes()) + ".\n");
  }

  /** The daemon's side of the command. */
  static void serve(FileCall call) {
    call.control.requireOwner("resize its cache");
    Size size = call.control.arguments(Size.class);
    if (size.capacityBytes() < CacheConfig.MIN_BYTES) {
      throw new UserError("That cache would be too small; give at least 1M.");
    }
    try {
      call.cache.resize(size.capacityBytes());
    } catch (DoesNotFit e) {
      throw new UserError(
          "Pins and jobs need %s, but that cache could pin only %s; unpin some files, or give a larger size."
              .formatted(Sizes.format(e.neededBytes()), Sizes.format(e.availableBytes())),
          e);
    }
    call.control.send(size);
  }
}
