package spacefs.node.session;

import com.google.common.collect.EvictingQueue;
import java.time.Duration;
import java.util.Collection;
import java.util.HashSet;
import java.util.Iterator;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Queue;
import java.util.Set;
import java.util.function.Predicate;
import spacefs.core.Errno;
import spacefs.core.FileId;
import spacefs.core.FsException;

/**
 * The files that the server has changed for this node and may not have on disk. The log has no copy
 * of such a change. So if the server loses power or its disk fails, the next sync must fail, or it
 * would vouch for bytes that are gone. Thread-safe.
 */
public final class UnsyncedChanges {
  /** Linux writes a change out within 35 seconds, unless it is told otherwise or its disk lags. */
  static final long WRITEBACK_NANOS = Duration.ofMinutes(2).toNanos();

  private static final int MAX_FILES = 65_536;
  private static final int MAX_FAILURES = 1024;

  /** When the first unsynced change began, and when the last one ended. */
  private record Span(long firstNanos, long lastNanos) {}

  /** The one that was changed longest ago comes first. */
  private final Map<FileId, Span> changedAt = new LinkedHashMap<>();

  private final Set<FileId> inDoubt = new HashSet<>();
  private final Queue<Long> knownFailures = EvictingQueue.create(MAX_FAILURES);
  private boolean exportInDoubt;

  public synchronized void changed(FileId file, long nowNanos) {
    Span earlier = changedAt.remove(file);
    changedAt.put(
        file,
        new Span(earlier == null ? nowNanos : Math.min(earlier.firstNanos, nowNanos), nowNanos));
    if (changedAt.size() > MAX_FILES) {
      changedAt.remove(changedAt.keySet().iterator().next());
    }
  }

  /** The server has synced the file, in a call that was made at that time. */
  public synchronized void synced(FileId file, long calledAtNanos) {
    changedAt.computeIfPresent(file, (same, at) -> at.lastNanos < calledAtNanos ? null : at);
  }

  /** The same for the whole export. */
  public synchronized void syncedAll(long calledAtNanos) {
    forgetBefore(calledAtNanos);
  }

  /** The server was last heard from at that time, and its machine has since stopped dead. */
  public synchronized void serverLostPower(long heardAtNanos) {
    forgetBefore(heardAtNanos - WRITEBACK_NANOS);
    invalidate(file -> true, Long.MAX_VALUE);
  }

  /**
   * The server's disk may have dropped the unsynced changes to these files that began by then. Only
   * the first word of a failure counts, since a slow reply makes it seem later than it was.
   */
  public synchronized void syncFailed(long id, Predicate<FileId> which, long atNanos) {
    if (!knownFailures.contains(id)) {
      knownFailures.add(id);
      invalidate(which, atNanos);
    }
  }

  private void invalidate(Predicate<FileId> which, long atNanos) {
    List<FileId> lost =
        changedAt.entrySet().stream()
            .filter(file -> file.getValue().firstNanos <= atNanos)
            .map(Map.Entry::getKey)
            .filter(which)
            .toList();
    lost(lost, true);
    lost.forEach(changedAt::remove);
  }

  /** Makes the next sync of each of these files fail, and perhaps the next of the whole export. */
  public synchronized void lost(Collection<FileId> files, boolean failsExport) {
    exportInDoubt |= failsExport && !files.isEmpty();
    if (inDoubt.size() > MAX_FILES) {
      inDoubt.clear();
    }
    inDoubt.addAll(files);
  }

  /** Fails once if a change to the file may have been lost. */
  public synchronized void report(FileId file) {
    if (inDoubt.remove(file)) {
      throw failure();
    }
  }

  /** A program's sync of the file has failed with the disk's own error, which says as much. */
  public synchronized void reported(FileId file) {
    inDoubt.remove(file);
  }

  /** Fails once if any change may have been lost. */
  public synchronized void reportAny() {
    if (exportInDoubt) {
      exportInDoubt = false;
      throw failure();
    }
  }

  private void forgetBefore(long nanos) {
    Iterator<Span> times = changedAt.values().iterator();
    while (times.hasNext() && times.next().lastNanos < nanos) {
      times.remove();
    }
  }

  private static FsException failure() {
    return new FsException(
        Errno.EIO,
        "the server lost power or its disk failed, so check the files that were copied, renamed or shared just before");
  }
}
