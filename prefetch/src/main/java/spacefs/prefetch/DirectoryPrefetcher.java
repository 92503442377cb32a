package spacefs.prefetch;

import java.time.Duration;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.jspecify.annotations.Nullable;
import spacefs.cache.Arena;
import spacefs.core.FileId;
import spacefs.core.FileView;

/**
 * Notices a program working through a directory's small files, and fetches the rest in batches.
 *
 * <p>A reader that follows the listing gets the files just ahead of it. One that jumps about needs
 * the whole directory, which is swept only if the cache has room for it, and only as fast as the
 * program's reads earn: a few reads of a vast directory fetch a few files.
 */
public final class DirectoryPrefetcher {
  /** Files up to this size count as small. */
  public static final int SMALL_FILE_BYTES = 1 << 20;

  private static final int MISSES_BEFORE_LISTING = 4;
  private static final int MAX_FILES_PER_READ = 256;

  /** How far a sweep can go on after the last read. */
  private static final int MAX_ALLOWANCE = 1024;

  private static final long MAX_ALLOWANCE_BYTES = 32 << 20;
  private static final int LISTED_AHEAD = 512;
  private static final int MAX_FILES_AHEAD = 128;
  private static final int MAX_STRIDE = 8;
  private static final int MAX_DIRECTORIES = 2048;
  private static final int MAX_LISTED_FILES = 1 << 17;

  /** A few reads are not worth more of the server's time. Thousands of misses beyond these are. */
  private static final int FIRST_LISTING_NAMES = 32_768;

  private static final int LATER_LISTING_NAMES = 120_000;
  private static final long IDLE_NANOS = Duration.ofSeconds(30).toNanos();

  /** Each fetch returns whether the whole file is now cached or on its way. */
  public interface Sink {
    /** The file is expected within moments. */
    boolean fetchNext(FileView file);

    /** The file is expected at some time. */
    boolean fetchSometime(FileView file);

    /** Whether this much can be cached without pushing out what has been in use for this long. */
    boolean hasRoomFor(long bytes, long runNanos);
  }

  private static final class Run {
    long startedNanos;
    long lastReadNanos;
    int reads;
    int misses;
    int listings;
    boolean listing;
    final List<FileView> files = new ArrayList<>();
    final Map<FileId, Integer> positions = new HashMap<>();
    long bytes;

    int position;
    int streak;
    int ahead;

    int swept;
    int allowance;

    boolean isSwept() {
      return swept == files.size();
    }
  }

  private final Recent<Long, Run> runs = new Recent<>(MAX_DIRECTORIES);

  /** The runs whose sweeps have earned more than the sink would take. */
  private final Set<Run> heldBack = new LinkedHashSet<>();

  private int listedFiles;

  /**
   * A program starts on a small file. Returns whether the caller should now get the directory's
   * files and pass them to {@link #listed}.
   */
  public boolean onRead(long directory, FileId file, boolean missed, long nowNanos, Sink sink) {
    Run run = runs.get(directory);
    if (run == null || nowNanos - run.lastReadNanos > IDLE_NANOS) {
      if (!missed) {
        return false;
      }
      forget(run);
      run = new Run();
      run.startedNanos = nowNanos;
      forget(runs.put(directory, run));
    }
    run.lastReadNanos = nowNanos;
    run.reads = Math.min(run.reads + 1, MAX_FILES_PER_READ);
    Integer position = run.positions.get(file);
    if (position != null) {
      follow(run, position, nowNanos, sink);
    } else if (run.listing) {
      earn(run);
      sweep(run, nowNanos, sink);
    }
    // Misses that the sweep cannot explain mean that the directory or the cache has changed.
    if (missed && !run.listing && (position == null || run.isSwept())) {
      run.listing = ++run.misses >= Math.max(MISSES_BEFORE_LISTING, run.files.size() / 8);
      if (run.listing) {
        run.listings++;
        forget(run);
      }
      return run.listing;
    }
    return false;
  }

  /** About how many names the listing that has just been asked for may take in. */
  public int namesToList(long directory) {
    Run run = runs.get(directory);
    return run != null && run.listings > 1 ? LATER_LISTING_NAMES : FIRST_LISTING_NAMES;
  }

  /** Takes the next of the directory's regular files, in listing order, so that work can begin. */
  public void listed(long directory, List<FileView> more, boolean last, long nowNanos, Sink sink) {
    Run run = runs.get(directory);
    if (run == null || !run.listing) {
      return;
    }
    for (FileView file : more) {
      if (file.sizeBytes() > 0 && file.sizeBytes() <= SMALL_FILE_BYTES) {
        run.positions.put(file.file(), run.files.size());
        run.files.add(file);
        run.bytes += Arena.chargeForFile(file.sizeBytes());
        listedFiles++;
      }
    }
    run.listing = !last;
    run.misses = 0;
    sweep(run, nowNanos, sink);
    while (listedFiles > MAX_LISTED_FILES) {
      forget(runs.removeEldest());
    }
  }

  /**
   * The sink would take more. A reader that waits for one file cannot keep the link busy itself.
   */
  public void resume(long nowNanos, Sink sink) {
    List.copyOf(heldBack).forEach(run -> sweep(run, nowNanos, sink));
  }

  /** Whether a sweep is under way, and has plenty of listed files before it. */
  public boolean isListedAhead(long directory, long nowNanos, Sink sink) {
    Run run = runs.get(directory);
    return run != null
        && run.streak < 2
        && run.files.size() - run.swept > LISTED_AHEAD
        && maySweep(run, nowNanos, sink);
  }

  private void follow(Run run, int position, long nowNanos, Sink sink) {
    int stride = position - run.position;
    run.position = position;
    boolean inOrder = stride > 0 && stride <= (run.streak > 0 ? MAX_STRIDE : 1);
    run.streak = inOrder ? Math.min(MAX_FILES_AHEAD, run.streak + 1) : 0;
    if (run.streak >= 2 && stride == 1) {
      run.allowance = 0;
      int window = Math.min(MAX_FILES_AHEAD, 8 * run.streak);
      run.ahead = Math.max(run.ahead, position + 1);
      // Half a window at a time, so that the files travel in batches.
      int end = run.ahead - position > window / 2 ? 0 : position + 1 + window;
      while (run.ahead < Math.min(end, run.files.size())
          && sink.fetchNext(run.files.get(run.ahead))) {
        run.ahead++;
      }
    } else {
      run.ahead = inOrder ? run.ahead : 0;
      earn(run);
      sweep(run, nowNanos, sink);
    }
  }

  private static boolean maySweep(Run run, long nowNanos, Sink sink) {
    return !run.isSwept()
        && nowNanos - run.lastReadNanos <= IDLE_NANOS
        && sink.hasRoomFor(run.bytes, nowNanos - run.startedNanos);
  }

  private static void earn(Run run) {
    int earned = Math.min(MAX_FILES_PER_READ, run.reads * run.reads / 4);
    run.allowance = Math.min(MAX_ALLOWANCE, run.allowance + earned);
  }

  /**
   * Always from the top, so that nodes with different orders want the same files at the same time,
   * and pass them on while the server is still sending.
   */
  private void sweep(Run run, long nowNanos, Sink sink) {
    if (run.allowance > 0 && maySweep(run, nowNanos, sink)) {
      long meanBytes = run.bytes / run.files.size();
      run.allowance = (int) Math.min(run.allowance, MAX_ALLOWANCE_BYTES / meanBytes);
      for (; run.allowance > 0 && !run.isSwept(); run.allowance--, run.swept++) {
        if (!sink.fetchSometime(run.files.get(run.swept))) {
          heldBack.add(run);
          return;
        }
      }
    }
    heldBack.remove(run);
  }

  private void forget(@Nullable Run run) {
    if (run != null) {
      heldBack.remove(run);
      listedFiles -= run.files.size();
      run.files.clear();
      run.positions.clear();
      run.bytes = 0;
      run.ahead = 0;
      run.swept = 0;
    }
  }
}
