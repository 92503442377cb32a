package spacefs.cli;

import java.nio.file.Path;
import java.util.Map;
import picocli.CommandLine.Command;
import picocli.CommandLine.Parameters;
import spacefs.cli.control.ControlClient;
import spacefs.cli.control.Mounts;

@Command(name = "sync", description = "Wait until this node's writes are durable on the server.")
final class SyncCommand implements Runnable {
  @Parameters(paramLabel = "MOUNTPOINT", description = "The mount, or any path in it.")
  private Path path = Path.of("");

  @Override
  public void run() {
    Drain.follow(ControlClient.of(Mounts.containing(path)), Drain.COMMAND, Map.of());
  }
}
