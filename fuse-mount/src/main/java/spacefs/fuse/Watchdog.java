package spacefs.fuse;

import java.io.File;
import java.io.IOException;
import java.util.Map;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Aborts the FUSE connection of a daemon that has been killed but cannot exit.
 *
 * <p>The kernel ends a connection when {@code /dev/fuse} is closed, which happens when the daemon's
 * last thread has exited. But a thread that is invalidating a name or a page waits, deaf to
 * signals, for a kernel lock, and the lock's holder may be waiting for the daemon's answer. So a
 * small process outside the daemon aborts the connection when the daemon's first thread has exited.
 * That fails the holder's call, and lets everything end.
 *
 * <p>The scripts get their arguments from the environment, so that a command that kills the daemon
 * by its name or its mount point does not kill the watchdog too.
 */
public final class Watchdog {
  private static final Logger log = LoggerFactory.getLogger(Watchdog.class);

  /**
   * Opens the connection's abort file as descriptor 3. That stays tied to this connection even when
   * a later mount gets its number. Where fusectl is not mounted, root mounts it for a moment.
   */
  private static final String OPEN_ABORT_FILE =
      """
      exec 3> "/sys/fs/fuse/connections/$CONNECTION/abort" || {
        private=$(mktemp -d) && mount -n -t fusectl none "$private" && {
          exec 3> "$private/$CONNECTION/abort"
          umount -nl "$private"
        }
        rmdir "$private"
      }
      """;

  /** Without an abort file, a forced unmount aborts. It needs root, if only of a user namespace. */
  private static final String ABORT =
      """
      echo 1 >&3 || {
        while read -r _ _ device _ place _; do
          [ "$device" = "$DEVICE" ] && ours=$place
          [ "$place" = "$ours" ] && topmost=$device
        done < /proc/self/mountinfo
        [ "$topmost" = "$DEVICE" ] && [ "$EUID" = 0 ] && { umount -cif "$MOUNT_POINT"; true; }
      }
      """;

  /**
   * The working directory is the first thread's in /proc, which a later process with the same id
   * does not inherit. Reading a pipe that stays empty is a pause that starts no process.
   */
  private static final String WATCH =
      """
      exec 4<> <(:)
      while read -r stat < stat && [[ ${stat##*) } != [ZX]* ]]; do
        read -rt 0.25 -u 4 || [ $? -gt 128 ] || sleep 1
      done
      # Most often the other threads are about to exit too, and nothing needs to be unmounted.
      [ -e /dev/fd/3 ] || { sleep 1; [ -n "$(find .. -mindepth 1 -maxdepth 1 | sed 1d)" ] || exit; }
      """;

  /** A service manager signals the whole service, and the watchdog must outlast the daemon. */
  private static final String DETACH =
      """
      trap '' HUP INT TERM
      cd "$THREAD" && setsid -f bash -c 'eval "$SCRIPT"' fuse-watchdog || exit
      [ -e /dev/fd/3 ] || [ "$EUID" = 0 ]
      """;

  private Watchdog() {}

  /** Starts the watchdog of a mount that this process serves. It ends with this process. */
  public static void start(MountTable.Row mount) {
    String thread = "/proc/%1$d/task/%1$d".formatted(ProcessHandle.current().pid());
    if (!run(OPEN_ABORT_FILE + DETACH, mount, Map.of("THREAD", thread, "SCRIPT", WATCH + ABORT))) {
      log.warn(
          "If this daemon is killed, {} may hang until root runs umount -if on it; to prevent that, have root run mount -t fusectl none /sys/fs/fuse/connections, and mount again.",
          mount.mountPoint());
    }
  }

  /** Fails every present and later call on the mount. Returns false if this user cannot. */
  public static boolean abort(MountTable.Row mount) {
    return run(OPEN_ABORT_FILE + ABORT, mount, Map.of());
  }

  private static boolean run(String script, MountTable.Row mount, Map<String, String> variables) {
    ProcessBuilder shell =
        new ProcessBuilder("bash", "--norc", "-c", script)
            .directory(new File("/"))
            .redirectInput(new File("/dev/null"))
            .redirectErrorStream(true)
            .redirectOutput(ProcessBuilder.Redirect.DISCARD);
    Map<String, String> environment = shell.environment();
    environment.clear();
    environment.put("PATH", "/usr/bin:/bin:" + System.getenv().getOrDefault("PATH", "/sbin"));
    environment.put("DEVICE", mount.device());
    // The major number of a FUSE filesystem is zero.
    environment.put("CONNECTION", mount.device().substring(mount.device().indexOf(':') + 1));
    environment.put("MOUNT_POINT", mount.mountPoint().toString());
    environment.putAll(variables);
    try {
      return shell.start().onExit().join().exitValue() == 0;
    } catch (IOException e) {
      log.debug("Cannot run bash", e);
      return false;
    }
  }
}
