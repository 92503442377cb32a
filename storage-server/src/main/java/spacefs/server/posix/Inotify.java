package spacefs.server.posix;

import static spacefs.server.posix.LibC.C;

import com.google.common.primitives.Ints;
import com.google.errorprone.annotations.concurrent.GuardedBy;
import com.google.protobuf.ByteString;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Objects;

/**
 * Watches files for changes, and directories for changes to the files in them too. Events are
 * numbered in the order in which they happened. Thread-safe.
 */
public final class Inotify implements AutoCloseable {
  public static final int IN_MODIFY = 0x2;
  public static final int IN_ATTRIB = 0x4;
  public static final int IN_CLOSE_WRITE = 0x8;
  public static final int IN_CLOSE_NOWRITE = 0x10;
  public static final int IN_MOVED_FROM = 0x40;
  public static final int IN_DELETE_SELF = 0x400;
  public static final int IN_UNMOUNT = 0x2000;
  public static final int IN_Q_OVERFLOW = 0x4000;
  public static final int IN_IGNORED = 0x8000;
  public static final int IN_ISDIR = 0x40000000;

  /** A name was moved away, moved here, created or deleted. */
  public static final int NAME_CHANGED = IN_MOVED_FROM | 0x80 | 0x100 | 0x200;

  private static final int IN_MOVE_SELF = 0x800;
  private static final int IN_EXCL_UNLINK = 0x4000000;
  private static final int CHANGES =
      IN_MODIFY | IN_ATTRIB | IN_CLOSE_WRITE | IN_DELETE_SELF | IN_MOVE_SELF;
  private static final int POLLIN = 1;
  private static final int HEADER_BYTES = 16;
  private static final int MAX_EVENT_BYTES = HEADER_BYTES + 256;
  private static final int MAX_UNTAKEN = 65_536;
  private static final int USUAL_MAX_WATCHES = 8192;

  /** The name is empty if the event is about the watched file or directory itself. */
  public record Event(long number, int watch, int mask, ByteString name) {
    /** Whether any of these bits is set. */
    public boolean is(int kinds) {
      return (mask & kinds) != 0;
    }
  }

  private final int fd = C.inotify_init1(Sys.O_CLOEXEC | Sys.O_NONBLOCK);

  @GuardedBy("this")
  private final ByteBuffer buffer =
      ByteBuffer.allocateDirect(64 * 1024).order(ByteOrder.nativeOrder());

  @GuardedBy("this")
  private List<Event> untaken = new ArrayList<>();

  @GuardedBy("this")
  private long count;

  @GuardedBy("this")
  private boolean closed;

  /** How many watches all of this user's programs may have together. */
  public static int maxWatches() {
    try {
      String limit = Files.readAllLines(Path.of("/proc/sys/fs/inotify/max_user_watches")).get(0);
      return Objects.requireNonNullElse(Ints.tryParse(limit), USUAL_MAX_WATCHES);
    } catch (IOException e) {
      return USUAL_MAX_WATCHES;
    }
  }

  /** Returns the watch's number, or -1 if the system has no more to give. */
  public int watchDirectory(Handle directory) {
    return watch(directory, CHANGES | NAME_CHANGED | IN_EXCL_UNLINK);
  }

  /** As {@link #watchDirectory}. All that shows of chattr is that it closes the file. */
  public int watchFile(Handle file) {
    return watch(file, CHANGES | IN_CLOSE_NOWRITE);
  }

  private int watch(Handle file, int mask) {
    return C.inotify_add_watch(fd, Sys.pathOf(file.fd), mask);
  }

  public void unwatch(int watch) {
    C.inotify_rm_watch(fd, watch);
  }

  /**
   * Returns a number above those of all events so far, and at or below those of all later ones. It
   * empties the kernel's queue, so the kernel cannot merge a later event into an earlier one.
   */
  public synchronized long mark() {
    boolean more = !closed;
    for (long first = count; more && count - first < MAX_UNTAKEN; ) {
      long size = C.read(fd, buffer, buffer.capacity());
      for (int at = 0; at < size; at += HEADER_BYTES + buffer.getInt(at + 12)) {
        byte[] name = new byte[buffer.getInt(at + 12)];
        buffer.get(at + HEADER_BYTES, name);
        add(buffer.getInt(at), buffer.getInt(at + 4), Sys.nameIn(name, 0, name.length));
      }
      more = size > buffer.capacity() - MAX_EVENT_BYTES;
    }
    return count;
  }

  @GuardedBy("this")
  private void add(int watch, int mask, ByteString name) {
    if (untaken.size() < MAX_UNTAKEN) {
      untaken.add(new Event(count, watch, mask, name));
    } else if (untaken.size() == MAX_UNTAKEN) {
      untaken.add(new Event(count, -1, IN_Q_OVERFLOW, ByteString.EMPTY));
    }
    count++;
  }

  /** Waits for events. Those that another thread's mark reads meanwhile wait out the time-out. */
  public List<Event> take(Duration timeout) {
    if (isIdle()) {
      C.poll(new int[] {fd, POLLIN}, 1, (int) timeout.toMillis());
    }
    synchronized (this) {
      mark();
      List<Event> events = untaken;
      untaken = new ArrayList<>();
      return events;
    }
  }

  private synchronized boolean isIdle() {
    return untaken.isEmpty();
  }

  @Override
  public synchronized void close() {
    closed = true;
    C.close(fd);
  }
}
