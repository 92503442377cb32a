package spacefs.server.posix;

import java.nio.ByteBuffer;
import java.time.Instant;
import spacefs.rpc.Wire;

/** What {@code statx} says of an inode. {@code rdev} is in the kernel's 32-bit encoding. */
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
    Instant birth) {
  static final int BYTES = 256;
  static final int BASIC_AND_BIRTH = 0xfff;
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
        (s.getInt(0) & STATX_BTIME) == 0 ? Instant.EPOCH : time(s, 80));
  }

  /** Since the epoch, wrapping around outside the years 1678 to 2262. */
  public static long nanos(Instant time) {
    return time.getEpochSecond() * 1_000_000_000 + time.getNano();
  }

  private static Instant time(ByteBuffer s, int at) {
    return Wire.instant(s.getLong(at), s.getInt(at + 8));
  }
}
