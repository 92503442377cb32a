package spacefs.vfs;

import java.time.Instant;
import org.jspecify.annotations.Nullable;

/**
 * A file's attributes. The kernel may keep them for {@code validNanos}; zero means not at all.
 *
 * @param number the inode number that programs see, the same on every node
 * @param rdev in the kernel's 32-bit encoding
 * @param sectors 512-byte units of storage
 * @param birth null if it is not known
 */
public record Stat(
    long number,
    int mode,
    int links,
    int uid,
    int gid,
    int rdev,
    long sizeBytes,
    long sectors,
    Instant atime,
    Instant mtime,
    Instant ctime,
    @Nullable Instant birth,
    long validNanos) {}
