package spacefs.cli;

import com.google.common.util.concurrent.Uninterruptibles;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Optional;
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

  record Arguments(boolean force, boolean lazy) {}

  @Parameters(paramLabel = "MOUNTPOINT", description = "The mount.")
  private Path path = Path.of("");

  @Option(
      names = {"-f", "--force"},
      description =
          "Do not wait for the server. The log stays on this node, and the next mount replays it.")
  private boolean force;

  @Option(
      names = {"-l", "--lazy"},
      description =
          "Detach the mount even if it is in use. The daemon ends when the last file is closed.")
  private boolean lazy;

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
    if (Mounts.isDead(mount)) {
      Fusermount.unmount(mount.mountPoint(), true);
      System.err.println(
          "spacefs: The daemon had died. Mount again to replay whatever is in its log.");
      return;
    }
    ControlClient daemon = ControlClient.of(mount);
    long pid = Status.ask(daemon).pid();
    Optional<ProcessHandle> process = ProcessHandle.of(pid);
    Drain.follow(daemon, COMMAND, new Arguments(force, lazy));
    if (!lazy) {
      process.ifPresent(UmountCommand::awaitEnd);
    }
  }

  /** The daemon has closed everything by now. One that nobody reaps has ended all the same. */
  private static void awaitEnd(ProcessHandle daemon) {
    for (int i = 0; i < 300 && daemon.info().command().isPresent(); i++) {
      Uninterruptibles.sleepUninterruptibly(Duration.ofMillis(10));
    }
  }
}
