package spacefs.fuse.kernel;

import static com.google.common.base.Preconditions.checkState;
import static java.nio.charset.StandardCharsets.UTF_8;
import static spacefs.libc.Libc.AF_UNIX;
import static spacefs.libc.Libc.C;

import java.nio.ByteBuffer;
import java.nio.file.Path;
import spacefs.core.Errno;
import spacefs.core.UserError;
import spacefs.fuse.Fusermount;
import spacefs.fuse.MountOptions;
import spacefs.libc.Libc;
import spacefs.memory.Pages;

/**
 * Has fusermount3 mount, and receives the open {@code /dev/fuse} from it over a socket. Java's own
 * process API cannot hand a socket to a child, hence {@code posix_spawn}.
 */
final class DeviceOpener {

  private static final int SOCK_STREAM_CLOEXEC = 1 | 02000000;
  private static final int MSG_CMSG_CLOEXEC = 0x40000000;

  // The scratch memory: msghdr, iovec, cmsghdr, the spawn actions, text received, text to pass.
  private static final int IOVEC = 64;
  private static final int CONTROL = 128;
  private static final int CONTROL_BYTES = 24;
  private static final int ACTIONS = 256;
  private static final int RECEIVED = 1024;
  private static final int RECEIVED_BYTES = 1024;
  private static final int STRINGS = 2048;
  private static final int SCRATCH_BYTES = 64 * 1024;

  private final Pages scratch;
  private final ByteBuffer memory;
  private final StringBuilder complaint = new StringBuilder();

  private DeviceOpener(Pages scratch) {
    this.scratch = scratch;
    this.memory = scratch.slice(0, SCRATCH_BYTES).position(STRINGS);
  }

  /** Returns the descriptor of the new mount. */
  static int mount(Path mountPoint, MountOptions options) {
    Path program = Fusermount.program();
    int[] sockets = new int[2];
    checkState(C.socketpair(AF_UNIX, SOCK_STREAM_CLOEXEC, 0, sockets) == 0, "socketpair failed");
    try (Pages scratch = new Pages(SCRATCH_BYTES)) {
      DeviceOpener opener = new DeviceOpener(scratch);
      int pid =
          opener.spawn(
              sockets[1], program.toString(), "-o", options.text(), "--", mountPoint.toString());
      int device = opener.receive(sockets[0]);
      C.waitpid(pid, 0, 0);
      if (device < 0) {
        throw new UserError(
            "Cannot mount on "
                + mountPoint
                + " ("
                + Fusermount.reason(opener.complaint.toString())
                + "); mend that, or mount as root.");
      }
      return device;
    } finally {
      C.close(sockets[0]);
    }
  }

  /** The socket becomes the child's standard input, to pass the device, and its standard error. */
  private int spawn(int socket, String... command) {
    long actions = scratch.address(ACTIONS);
    C.posix_spawn_file_actions_init(actions);
    C.posix_spawn_file_actions_adddup2(actions, socket, 0);
    C.posix_spawn_file_actions_adddup2(actions, socket, 2);
    long[] argv = strings(command);
    int[] pid = new int[1];
    int error = C.posix_spawn(pid, argv[0], actions, 0, argv, strings("_FUSE_COMMFD=0"));
    C.posix_spawn_file_actions_destroy(actions);
    C.close(socket);
    if (error != 0) {
      throw new UserError(
          "Cannot run "
              + command[0]
              + " ("
              + Errno.describe(error)
              + "); reinstall the fuse3 package.");
    }
    return pid[0];
  }

  private long[] strings(String... strings) {
    long[] pointers = new long[strings.length + 1];
    for (int i = 0; i < strings.length; i++) {
      pointers[i] = scratch.address(memory.position());
      memory.put(strings[i].getBytes(UTF_8)).put((byte) 0);
    }
    return pointers;
  }

  /** Returns the descriptor, or -1 if the child ended without sending one. */
  private int receive(int socket) {
    memory.putLong(IOVEC, scratch.address(RECEIVED)).putLong(IOVEC + 8, RECEIVED_BYTES);
    memory.putLong(16, scratch.address(IOVEC)).putLong(24, 1); // msg_iov, msg_iovlen
    while (true) {
      memory
          .putLong(32, scratch.address(CONTROL))
          .putLong(40, CONTROL_BYTES); // msg_control, msg_controllen
      long count = C.recvmsg(socket, scratch.address(0), MSG_CMSG_CLOEXEC);
      if (count > 0 && memory.getLong(40) > 0) {
        return memory.getInt(CONTROL + 16);
      } else if (count > 0) {
        complaint.append(UTF_8.decode(memory.slice(RECEIVED, (int) count)));
      } else if (count == 0 || Libc.errno() != Errno.EINTR) {
        return -1;
      }
    }
  }
}
