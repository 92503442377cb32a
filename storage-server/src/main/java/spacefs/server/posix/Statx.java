package spacefs.server.posix;

import java.nio.ByteBuffer;
import java.time.Instant;
import org.jspecify.annotations.Nullable;
import spacefs.rpc.Wire;

/**
 * What {@code statx} says of an inode.
 *
 * @param rdev in the kernel's 32-bit encoding
 * @param birth null if the filesystem does not keep it
 * @param mount the number of the mount through which the inode was reached; zero before Linux 5.8
 */
public record Statx(
    long device,
    long inode,
    int mode,
    int links,
    int uid,
    int gid,
    int rdev,
    long size,
    long sectors,
    Instant atime,
    Instant mtime,
    Instant ctime,
    @Nullable Instant birth,
    long attributes,
    long mount) {
  static final int BYTES = 256;
  static final int BASIC_BIRTH_AND_MOUNT = 0x1fff;
  private static final int STATX_ATTR_IMMUTABLE = 0x10;
  private static final int STATX_ATTR_APPEND = 0x20;
  private static final int STATX_BTIME = 0x800;

  static Statx parse(ByteBuffer s) {
    int minor = s.getInt(132);
    return new Statx(
        s.getLong(136),
        s.getLong(32),
        s.getChar(28),
        s.getInt(16),
        s.getInt(20),
        s.getInt(24),
        (minor & 0xff) | (s.getInt(128) << 8) | ((minor & ~0xff) << 12),
        s.getLong(40),
        s.getLong(48),
        time(s, 64),
        time(s, 112),
        time(s, 96),
        (s.getInt(0) & STATX_BTIME) == 0 ? null : time(s, 80),
        s.getLong(8),
        s.getLong(144));
  }

  public boolean isImmutable() {
    return (attributes & STATX_ATTR_IMMUTABLE) != 0;
  }

  public boolean isAppendOnly() {
    return (attributes & STATX_ATTR_APPEND) != 0;
  }

  /** The user and the group in one number. */
  public long owner() {
    return (long) uid << 32 | Integer.toUnsignedLong(gid);
  }

  /** Since the epoch, wrapping around outside the years 1678 to 2262. */
  public static long nanos(Instant time) {
    return time.getEpochSecond() * 1_000_000_000 + time.getNano();
  }

  private static Instant time(ByteBuffer s, int at) {
    return Wire.instant(s.getLong(at), s.getInt(at + 8));
  }
}
