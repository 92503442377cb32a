package spacefs.server.posix;

import static spacefs.server.posix.LibC.C;

import com.google.protobuf.ByteString;
import java.nio.ByteBuffer;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;

/** Watches files for changes, and directories for changes to the files in them too. */
public final class Inotify implements AutoCloseable {
  public static final int IN_MODIFY = 0x2;
  public static final int IN_Q_OVERFLOW = 0x4000;
  public static final int IN_IGNORED = 0x8000;

  /** A name was moved away, moved here, created or deleted. */
  public static final int NAME_CHANGED = 0x40 | 0x80 | 0x100 | 0x200;

  private static final int IN_ATTRIB = 0x4;
  private static final int IN_CLOSE_WRITE = 0x8;
  private static final int IN_EXCL_UNLINK = 0x4000000;
  private static final int POLLIN = 1;

  /** The name is empty if the event is about the watched directory itself. */
  public record Event(int watch, int mask, ByteString name) {}

  private final int fd = C.inotify_init1(Sys.O_CLOEXEC);
  private final byte[] buffer = new byte[256 * 1024];

  /** Returns the watch's number, or -1 if the system has no more to give. */
  public int watch(Handle file) {
    int mask = NAME_CHANGED | IN_MODIFY | IN_ATTRIB | IN_CLOSE_WRITE | IN_EXCL_UNLINK;
    return C.inotify_add_watch(fd, Sys.pathOf(file.fd), mask);
  }

  public void unwatch(int watch) {
    C.inotify_rm_watch(fd, watch);
  }

  /** Waits for events. Only one thread may call it. */
  public List<Event> take(Duration timeout) {
    List<Event> events = new ArrayList<>();
    if (C.poll(new int[] {fd, POLLIN}, 1, (int) timeout.toMillis()) > 0) {
      long size = C.read(fd, buffer, buffer.length);
      ByteBuffer raw = Sys.struct(buffer);
      for (int at = 0; at < size; at += 16 + raw.getInt(at + 12)) {
        ByteString name = Sys.nameIn(buffer, at + 16, at + 16 + raw.getInt(at + 12));
        events.add(new Event(raw.getInt(at), raw.getInt(at + 4), name));
      }
    }
    return events;
  }

  @Override
  public void close() {
    C.close(fd);
  }
}
