package spacefs.cli;

import com.google.common.util.concurrent.Uninterruptibles;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Optional;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;
import spacefs.cli.admin.Status;
import spacefs.cli.control.ControlClient;
import spacefs.cli.control.Mounts;
import spacefs.core.UserError;
import spacefs.fuse.Fusermount;
import spacefs.fuse.MountTable;

@Command(
    name = "umount",
    aliases = "unmount",
    description = "Drain the log, unmount, and wait for the daemon to end.")
final class UmountCommand implements Runnable {
  static final String COMMAND = "umount";

  private static final Duration USUAL_ANSWER = Duration.ofSeconds(1);
  private static final Duration SLOWEST_ANSWER = Duration.ofSeconds(4);

  record Arguments(@Nullable String mountPoint, boolean force, boolean lazy) {}

  @Parameters(paramLabel = "MOUNTPOINT", description = "The mount.")
  private Path path = Path.of("");

  @Option(
      names = {"-f", "--force"},
      description =
          "Do not wait for the server, or for a daemon that does not answer. The log stays on this node, and the next mount replays it.")
  private boolean force;

  @Option(
      names = {"-l", "--lazy"},
      description =
          "Detach the mount even if it is in use. The daemon ends when the last file is closed.")
  private boolean lazy;

  /** To umount(8) and systemd, a failure would mean that the mount is still there. */
  @Option(names = "--as-helper", hidden = true)
  private boolean asHelper;

  @Override
  public void run() {
    MountTable.Row mount = Mounts.containing(path);
    if (!mount.mountPoint().equals(Mounts.realPath(path))) {
      throw new UserError(
          path
              + " is not a mount point; to unmount the mount that it is in, name "
              + mount.mountPoint()
              + ".");
    }
    if (!StuckMounts.responds(mount, USUAL_ANSWER)) {
      StuckMounts.abortIfKilled(mount);
      if (force && !StuckMounts.responds(mount, SLOWEST_ANSWER)) {
        StuckMounts.abort(mount);
        detach(mount);
        System.err.println(
            "spacefs: The daemon does not answer, so the mount was cut off from it and its log was not drained; kill the daemon, and mount again to replay the log.");
        return;
      }
    }
    if (Mounts.isDead(mount) || !isMounted(mount)) {
      detach(mount);
      String news =
          "The daemon had died, so the mount is gone but its log was not drained; mount again to replay it.";
      if (!force && !asHelper) {
        throw new UserError(news);
      }
      System.err.println("spacefs: " + news);
      return;
    }
    ControlClient daemon = ControlClient.of(mount);
    long pid = Status.ask(daemon).pid();
    Optional<ProcessHandle> process = ProcessHandle.of(pid);
    Drain.follow(daemon, COMMAND, new Arguments(mount.mountPoint().toString(), force, lazy));
    if (isMounted(mount)) {
      throw new UserError(
          "The log is drained, but "
              + path
              + " is still mounted in this namespace; detach it with umount -i.");
    }
    if (!lazy) {
      process.ifPresent(UmountCommand::awaitEnd);
      if (process.filter(UmountCommand::isRunning).isPresent() && daemon.isListening()) {
        System.err.println(
            "spacefs: The daemon goes on, for a bind mount or a container that still has its files.");
      }
    }
  }

  private static boolean isMounted(MountTable.Row mount) {
    return MountTable.at(mount.mountPoint()).equals(Optional.of(mount));
  }

  /** An abort can have unmounted it already. */
  private static void detach(MountTable.Row mount) {
    if (isMounted(mount)) {
      Fusermount.unmount(mount.mountPoint(), true);
    }
  }

  /** The daemon has closed everything by now. One that nobody reaps has ended all the same. */
  private static void awaitEnd(ProcessHandle daemon) {
    for (int i = 0; i < 300 && isRunning(daemon); i++) {
      Uninterruptibles.sleepUninterruptibly(Duration.ofMillis(10));
    }
  }

  private static boolean isRunning(ProcessHandle daemon) {
    return daemon.info().command().isPresent();
  }
}
