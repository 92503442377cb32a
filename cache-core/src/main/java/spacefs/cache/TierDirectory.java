package spacefs.cache;

import java.io.File;
import java.io.IOException;
import java.nio.channels.FileChannel;
import java.nio.channels.OverlappingFileLockException;
import java.nio.file.DirectoryIteratorException;
import java.nio.file.DirectoryStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.nio.file.attribute.PosixFilePermissions;
import java.util.Set;
import java.util.SortedSet;
import java.util.TreeSet;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import org.jspecify.annotations.Nullable;

/** Where a {@link DiskTier} keeps its segments. Anyone may delete it. Not thread-safe. */
final class TierDirectory {
  private static final Pattern NAME = Pattern.compile("([1-9][0-9]{0,8})\\.(index|blocks)");

  /** The log disk is on the same filesystem by default, and must not find it full. */
  private static final long RESERVE_BYTES = 1L << 30;

  final Path path;
  private final Path lockPath;
  private @Nullable FileChannel locked;

  TierDirectory(Path path) {
    this.path = path;
    lockPath = path.resolve("lock");
  }

  /** Makes the directory if it is not there, and keeps other mounts out of it. */
  void lock() throws IOException {
    if (locked != null && Files.exists(lockPath)) {
      return;
    }
    unlock();
    Files.createDirectories(
        path, PosixFilePermissions.asFileAttribute(PosixFilePermissions.fromString("rwx------")));
    FileChannel channel =
        FileChannel.open(
            lockPath,
            Set.of(StandardOpenOption.CREATE, StandardOpenOption.WRITE),
            PosixFilePermissions.asFileAttribute(PosixFilePermissions.fromString("rw-------")));
    try {
      if (!tryLock(channel)) {
        throw new IOException("another mount is using it; give each its own --disk-cache-dir");
      }
      locked = channel;
    } finally {
      if (locked == null) {
        channel.close();
      }
    }
  }

  void unlock() throws IOException {
    try (FileChannel held = locked) {
      locked = null;
    }
  }

  SortedSet<Integer> segmentNumbers() throws IOException {
    SortedSet<Integer> numbers = new TreeSet<>();
    try (DirectoryStream<Path> files = Files.newDirectoryStream(path)) {
      for (Path file : files) {
        Matcher name = NAME.matcher(file.getFileName().toString());
        if (name.matches()) {
          numbers.add(Integer.parseInt(name.group(1)));
        }
      }
    } catch (DirectoryIteratorException e) {
      throw new IOException("it cannot be listed", e);
    }
    return numbers;
  }

  /**
   * What is free beyond the reserve, which is at most a quarter of the filesystem. May be negative.
   */
  long spareBytes() {
    File disk = path.toFile();
    long total = disk.getTotalSpace();
    // A directory that has been deleted has no size, and will be made again.
    return total == 0 ? RESERVE_BYTES : disk.getUsableSpace() - Math.min(RESERVE_BYTES, total / 4);
  }

  private static boolean tryLock(FileChannel channel) throws IOException {
    try {
      return channel.tryLock() != null;
    } catch (OverlappingFileLockException inThisProcess) {
      return false;
    }
  }
}
