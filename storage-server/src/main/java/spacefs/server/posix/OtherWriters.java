package spacefs.server.posix;

import static spacefs.server.posix.LibC.C;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.function.BooleanSupplier;
import org.jspecify.annotations.Nullable;

/**
 * Tells whether another process wrote to a file while the server was writing to it. Neither the
 * file's times nor inotify can tell that, but fanotify says which process caused each event. Users
 * other than root have it since Linux 5.13; without it, no other writer is seen. Thread-safe.
 */
public final class OtherWriters implements AutoCloseable {
  private static final int FAN_CLOEXEC_NONBLOCK_REPORT_FID = 0x1 | 0x2 | 0x200;
  private static final int FAN_MARK_ADD = 1;
  private static final int FAN_MARK_REMOVE = 2;
  private static final long FAN_MODIFY = 2;
  private static final int PID_OFFSET = 20;
  private static final int OWN_PID = C.getpid();

  private record Group(int fd, ByteBuffer events) {}

  /** Each write under way has a group to itself, so the server's threads bound their number. */
  @GuardedBy("this")
  private final Deque<Group> idle = new ArrayDeque<>();

  /** Starts to watch. The result must be called once: it stops, and says if there was a writer. */
  public BooleanSupplier watch(Handle file) {
    Group group = take();
    if (group == null) {
      return () -> false;
    }
    mark(group, FAN_MARK_ADD, file);
    return () -> {
      mark(group, FAN_MARK_REMOVE, file);
      boolean others = hasOthersEvents(group);
      synchronized (this) {
        idle.push(group);
      }
      return others;
    };
  }

  private synchronized @Nullable Group take() {
    if (!idle.isEmpty()) {
      return idle.pop();
    }
    int fd = C.fanotify_init(FAN_CLOEXEC_NONBLOCK_REPORT_FID, 0);
    return fd < 0
        ? null
        : new Group(fd, ByteBuffer.allocateDirect(4096).order(ByteOrder.nativeOrder()));
  }

  private static void mark(Group group, int change, Handle file) {
    C.fanotify_mark(group.fd(), change, FAN_MODIFY, Sys.AT_FDCWD, Sys.pathOf(file.fd));
  }

  private static boolean hasOthersEvents(Group group) {
    ByteBuffer events = group.events();
    boolean others = false;
    long size;
    while ((size = C.read(group.fd(), events, events.capacity())) > 0) {
      for (int at = 0; at < size; at += events.getInt(at)) {
        others |= events.getInt(at + PID_OFFSET) != OWN_PID;
      }
    }
    return others;
  }

  @Override
  public synchronized void close() {
    idle.forEach(group -> C.close(group.fd()));
    idle.clear();
  }
}
