package spacefs.cluster;

import static com.google.common.base.Preconditions.checkState;
import static java.util.Objects.requireNonNull;

import com.google.gson.JsonObject;
import com.google.gson.JsonParser;
import java.nio.file.Path;
import java.util.Map;
import spacefs.cli.control.ControlClient;
import spacefs.cli.control.Mounts;

/** A node of a {@link Cluster}. */
public record NodeProcess(Path mountPoint, Path stateDir, Daemon daemon) {
  /** What {@code spacefs status --json} prints. */
  public JsonObject status() {
    return JsonParser.parseString(Spacefs.run("status", mountPoint, "--json")).getAsJsonObject();
  }

  /** One figure from the status, asked of the daemon directly, which is quicker. */
  public long metric(String name) {
    JsonObject status =
        ControlClient.of(Mounts.containing(mountPoint)).ask("status", Map.of(), JsonObject.class);
    return requireNonNull(status.getAsJsonObject("metrics").get(name), name).getAsLong();
  }

  public void sync() {
    Spacefs.run("sync", mountPoint);
  }

  public void unmount() {
    Spacefs.run("umount", mountPoint);
    checkState(daemon.awaitExit() == 0, "The node failed:\n%s", daemon.log());
  }

  /** Kills the node if it is running, and mounts again with the same state directory. */
  public void restart() {
    daemon.restart();
    awaitMounted();
  }

  void awaitMounted() {
    daemon.awaitOutput("Mounted ");
  }
}
