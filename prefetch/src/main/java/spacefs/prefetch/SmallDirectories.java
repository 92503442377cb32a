package spacefs.prefetch;

import java.time.Duration;
import java.util.List;
import java.util.function.Predicate;
import spacefs.cache.Arena;
import spacefs.core.FileId;
import spacefs.core.FileView;

/**
 * Fetches all the files of a small directory on the first miss in it, for a program that works
 * through many such directories, as an import or a build does. {@link DirectoryPrefetcher} waits
 * for several misses in each, and by then most of a small one has been read a file at a time.
 *
 * <p>One balance for the whole node says whether this pays. A miss earns about the bytes that a
 * round trip is worth. A file that is fetched ahead costs its size, and earns twice that if it is
 * then read. So prefetching goes on while half of it is used, and otherwise wastes only what misses
 * have earned. One directory may overdraw the balance, so that a short program gains too.
 *
 * <p>Not thread-safe.
 */
public final class SmallDirectories {
  /** Enough to tell that a directory is not small, even if half of its names are not files. */
  public static final int NAMES_TO_LIST = 256;

  private static final int MAX_FILES = 128;
  private static final long MAX_DIRECTORY_BYTES = 2 << 20;
  private static final long EARNED_PER_MISS_BYTES = 16 << 10;
  private static final long LISTING_COST_BYTES = 4 * EARNED_PER_MISS_BYTES;
  private static final long MAX_BALANCE_BYTES = 4 << 20;
  private static final int MAX_LISTINGS = 4;
  private static final int MAX_DIRECTORIES = 2048;
  private static final int MAX_UNREAD_FILES = 4096;

  /** After this long, what was earned lapses, and a directory may be tried again. */
  private static final long IDLE_NANOS = Duration.ofSeconds(30).toNanos();

  /** When each directory last had a miss, since it was listed. */
  private final Recent<Long, Long> tried = new Recent<>(MAX_DIRECTORIES);

  /** What each file has cost. */
  private final Recent<FileId, Long> unread = new Recent<>(MAX_UNREAD_FILES);

  private long balanceBytes;
  private long lastReadNanos;
  private int listings;

  /**
   * A program starts on a small file. Returns whether the caller should now list the directory, and
   * then call {@link #listed}, even if the listing fails.
   */
  public boolean onRead(long directory, FileId file, boolean missed, long nowNanos) {
    if (nowNanos - lastReadNanos > IDLE_NANOS) {
      balanceBytes = Math.min(0, balanceBytes);
    }
    lastReadNanos = nowNanos;
    Long costBytes = unread.remove(file);
    long earnedBytes = missed ? EARNED_PER_MISS_BYTES : costBytes == null ? 0 : 2 * costBytes;
    balanceBytes = Math.min(MAX_BALANCE_BYTES, balanceBytes + earnedBytes);
    if (!missed) {
      return false;
    }
    Long missedNanos = tried.get(directory);
    if (missedNanos != null && nowNanos - missedNanos <= IDLE_NANOS) {
      tried.put(directory, nowNanos);
      return false;
    }
    if (balanceBytes <= LISTING_COST_BYTES || listings == MAX_LISTINGS) {
      return false;
    }
    tried.put(directory, nowNanos);
    balanceBytes -= LISTING_COST_BYTES;
    listings++;
    return true;
  }

  /** Takes the regular files among a directory's first {@link #NAMES_TO_LIST} names. */
  public void listed(
      List<FileView> files, Predicate<FileView> isCached, DirectoryPrefetcher.Sink sink) {
    listings--;
    if (files.size() >= MAX_FILES) {
      return;
    }
    List<FileView> small =
        files.stream()
            .filter(f -> f.sizeBytes() > 0 && f.sizeBytes() <= DirectoryPrefetcher.SMALL_FILE_BYTES)
            .filter(isCached.negate())
            .toList();
    long bytes = small.stream().mapToLong(file -> Arena.chargeForFile(file.sizeBytes())).sum();
    if (balanceBytes <= 0 || bytes > MAX_DIRECTORY_BYTES || !sink.hasRoomFor(bytes, 0)) {
      return;
    }
    for (FileView file : small) {
      if (!sink.fetchSometime(file)) {
        return;
      }
      balanceBytes -= file.sizeBytes();
      unread.put(file.file(), file.sizeBytes());
    }
  }
}
