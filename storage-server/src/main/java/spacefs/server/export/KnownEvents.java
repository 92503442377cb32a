package spacefs.server.export;

import com.google.common.collect.Range;
import com.google.common.collect.RangeSet;
import com.google.common.collect.TreeRangeSet;
import com.google.errorprone.annotations.concurrent.GuardedBy;
import java.util.HashMap;
import java.util.Map;
import spacefs.core.FileId;
import spacefs.server.posix.Inotify;

/**
 * Tells which inotify events bring no news, because the server caused them itself or has given the
 * file new versions since.
 *
 * <p>A file's size and times do not show every change: a long write sets the times as it begins,
 * and only the first store to a mapped page sets them. So any other write, and any other close of a
 * descriptor that could write, counts as a change. An event does not say who caused it, so the
 * server notes where in the sequence of events its own calls fell. Thread-safe.
 */
public final class KnownEvents {
  private static final class Known {
    /** Writes and changes of attributes with lower numbers. */
    long changesBelow;

    final RangeSet<Long> closes = TreeRangeSet.create();

    /** The server's closes that are under way, and where the first of them began. */
    int closing;

    long closingFrom;
  }

  private final Inotify inotify;

  /** Has only the files with events that may still be waiting to be handled. */
  @GuardedBy("this")
  private final Map<FileId, Known> files = new HashMap<>();

  @GuardedBy("this")
  private long handled;

  public KnownEvents(Inotify inotify) {
    this.inotify = inotify;
  }

  /** All of the file's blocks are about to get a new version. */
  synchronized void renewed(FileId file) {
    long mark = inotify.mark();
    if (mark > handled) {
      Known known = of(file);
      known.changesBelow = mark;
      known.closes.add(Range.closedOpen(handled, mark));
    }
  }

  /** The server has just changed the file. */
  synchronized void changed(FileId file) {
    long mark = inotify.mark();
    if (mark > handled) {
      of(file).changesBelow = mark;
    }
  }

  /** Closes one of the server's descriptors of the file. */
  void close(FileId file, Runnable close) {
    Known known;
    synchronized (this) {
      known = of(file);
      if (known.closing++ == 0) {
        known.closingFrom = inotify.mark();
      }
    }
    close.run(); // Without the lock, since some filesystems write the file out now.
    synchronized (this) {
      long mark = inotify.mark();
      known.closes.add(Range.closedOpen(known.closingFrom, mark));
      if (--known.closing == 0 && mark <= handled) {
        files.remove(file);
      }
    }
  }

  synchronized boolean includes(FileId file, Inotify.Event event) {
    Known known = files.get(file);
    if (known == null) {
      return false;
    }
    if (!event.is(Inotify.IN_CLOSE_WRITE | Inotify.IN_CLOSE_NOWRITE)) {
      return event.number() < known.changesBelow;
    }
    return known.closes.contains(event.number())
        || (known.closing > 0 && event.number() >= known.closingFrom);
  }

  /** No event with a lower number will be asked about again. */
  synchronized void handledBelow(long number) {
    handled = number;
    files.values().forEach(known -> known.closes.remove(Range.lessThan(number)));
    files
        .values()
        .removeIf(
            known -> known.closing == 0 && known.changesBelow <= number && known.closes.isEmpty());
  }

  @GuardedBy("this")
  private Known of(FileId file) {
    return files.computeIfAbsent(file, unused -> new Known());
  }
}
