package spacefs.fuse;

import java.time.Instant;
import java.util.EnumSet;
import java.util.List;
import java.util.Set;
import spacefs.core.Errno;
import spacefs.core.FsException;
import spacefs.vfs.FileLock;
import spacefs.vfs.FileSystem;
import spacefs.vfs.OpenFlags;

/** Values that both bindings exchange with the kernel. */
public final class Native {

  /** What {@code stat} suggests as the size of a read or a write. */
  public static final int IO_BYTES = 64 * 1024;

  /** The most data that one request or reply carries. */
  public static final int MAX_DATA_BYTES = 1 << 20;

  /** In the order of {@code F_RDLCK}, {@code F_WRLCK} and {@code F_UNLCK}. */
  private static final List<FileLock.Type> LOCK_TYPES =
      List.of(FileLock.Type.READ, FileLock.Type.WRITE, FileLock.Type.UNLOCK);

  private Native() {}

  /**
   * Clamps a {@code timespec} to what an {@link Instant} holds, short of the one that means "now".
   */
  public static Instant time(long seconds, long nanos) {
    long clamped =
        Math.max(Instant.MIN.getEpochSecond(), Math.min(Instant.MAX.getEpochSecond() - 1, seconds));
    return Instant.ofEpochSecond(clamped, Math.max(0, Math.min(999_999_999, nanos)));
  }

  public static FileLock.Type lockType(int code) {
    if (code < 0 || code >= LOCK_TYPES.size()) {
      throw new FsException(Errno.EINVAL);
    }
    return LOCK_TYPES.get(code);
  }

  public static int lockCode(FileLock.Type type) {
    return LOCK_TYPES.indexOf(type);
  }

  public static Set<FileSystem.WriteFlag> writeFlags(
      int openFlags, boolean cached, boolean writeback) {
    Set<FileSystem.WriteFlag> flags = EnumSet.noneOf(FileSystem.WriteFlag.class);
    if (writeback) {
      flags.add(FileSystem.WriteFlag.WRITEBACK);
    } else if ((openFlags & OpenFlags.O_APPEND) != 0) {
      flags.add(FileSystem.WriteFlag.APPEND);
    }
    if ((openFlags & OpenFlags.O_DIRECT) != 0) {
      flags.add(FileSystem.WriteFlag.DIRECT);
    }
    if (cached) {
      flags.add(FileSystem.WriteFlag.THROUGH_PAGE_CACHE);
    } else if ((openFlags & OpenFlags.O_DSYNC) != 0) {
      // For a write through its cache, the kernel follows with a sync of its own.
      flags.add(FileSystem.WriteFlag.SYNC);
    }
    return flags;
  }
}
