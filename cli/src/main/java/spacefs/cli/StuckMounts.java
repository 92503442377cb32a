package spacefs.cli;

import static java.nio.charset.StandardCharsets.UTF_8;
import static spacefs.libc.Libc.AF_UNIX;
import static spacefs.libc.Libc.C;

import com.google.common.util.concurrent.Uninterruptibles;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.nio.file.Path;
import java.time.Duration;
import java.util.OptionalInt;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import spacefs.cli.admin.Status;
import spacefs.cli.control.ControlClient;
import spacefs.cli.control.Sockets;
import spacefs.core.Threads;
import spacefs.core.UserError;
import spacefs.fuse.MountTable;
import spacefs.fuse.ThreadStatus;
import spacefs.fuse.Watchdog;

/**
 * Frees a mount whose daemon is frozen, or was killed and cannot exit, and whose {@link Watchdog}
 * has not done so. Such a daemon still holds its control socket, so it does not look dead.
 */
final class StuckMounts {

  private static final int SOCK_STREAM_NONBLOCK = 1 | 04000;
  private static final int SOL_SOCKET = 1;
  private static final int SO_PEERCRED = 17;
  private static final int EXIT_POLLS = 500;

  private StuckMounts() {}

  /** Whether the daemon answers, or fails to be reached, within this time. */
  static boolean responds(MountTable.Row mount, Duration timeout) {
    return CompletableFuture.runAsync(
            () -> Status.ask(ControlClient.of(mount)), Threads.each("ask"))
        .handle((done, failure) -> true)
        .completeOnTimeout(false, timeout.toMillis(), TimeUnit.MILLISECONDS)
        .join();
  }

  /** If the daemon was killed and cannot exit, lets it, and waits until it has closed its files. */
  static void abortIfKilled(MountTable.Row mount) {
    ControlClient daemon = ControlClient.of(mount);
    if (!daemon.isListening()
        || listener(Sockets.of(mount)).stream().noneMatch(ThreadStatus::isZombie)) {
      return;
    }
    abort(mount);
    for (int i = 0; i < EXIT_POLLS && daemon.isListening(); i++) {
      Uninterruptibles.sleepUninterruptibly(Duration.ofMillis(10));
    }
  }

  static void abort(MountTable.Row mount) {
    if (!Watchdog.abort(mount)) {
      throw new UserError(
          "The daemon of "
              + mount.mountPoint()
              + " is stuck, and you may not abort its connection; have root run spacefs umount --force on it.");
    }
  }

  /** Java tells the user at the other end of a socket, but not the process. */
  private static OptionalInt listener(Path socket) {
    byte[] path = socket.toString().getBytes(UTF_8);
    byte[] address = new byte[2 + path.length + 1];
    ByteBuffer.wrap(address).order(ByteOrder.nativeOrder()).putShort((short) AF_UNIX).put(path);
    int[] credentials = new int[3];
    int fd = C.socket(AF_UNIX, SOCK_STREAM_NONBLOCK, 0);
    try {
      return C.connect(fd, address, address.length) == 0
              && C.getsockopt(fd, SOL_SOCKET, SO_PEERCRED, credentials, new int[] {12}) == 0
          ? OptionalInt.of(credentials[0])
          : OptionalInt.empty();
    } finally {
      C.close(fd);
    }
  }
}
