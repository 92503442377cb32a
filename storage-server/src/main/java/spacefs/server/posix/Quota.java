package spacefs.server.posix;

import static spacefs.server.posix.LibC.C;

import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.List;

/**
 * The kinds of disk quota, in the kernel's order. They are read with the commands that XFS
 * introduced, which work on every filesystem and, unlike Q_GETQUOTA, do not wait for a frozen one.
 * Before Linux 5.14 there is no {@code quotactl_fd}, and no quota is seen.
 */
public enum Quota {
  USER(0),
  GROUP(1),
  PROJECT(2);

  private static final int SYS_QUOTACTL_FD = 443;
  private static final int Q_XGETQUOTA = 0x5803;
  private static final int Q_XGETQSTAT = 0x5805;
  private static final int RESULT_BYTES = 128;
  private static final int SECTOR_BYTES = 512;

  // The offsets of fields in struct fs_quota_stat and struct fs_disk_quota.
  private static final int QS_FLAGS = 2;
  private static final int D_BLK_HARDLIMIT = 8;
  private static final int D_BLK_SOFTLIMIT = 16;
  private static final int D_BCOUNT = 40;
  private static final int D_BTIMER = 60;

  private final int type;

  Quota(int type) {
    this.type = type;
  }

  /** The kinds that the file's filesystem enforces. */
  public static List<Quota> enforcedOn(Handle file) {
    byte[] status = new byte[RESULT_BYTES];
    if (C.syscall(SYS_QUOTACTL_FD, file.fd, Q_XGETQSTAT << 8, 0, status) < 0) {
      return List.of();
    }
    // Each kind has two flags: that it is counted, and that it is enforced.
    int flags = Sys.struct(status).getChar(QS_FLAGS);
    return Arrays.stream(values()).filter(kind -> (flags & (2 << (2 * kind.type))) != 0).toList();
  }

  /** What this user, group or project may still write. Unlimited if the server may not ask. */
  public long roomBytes(Handle file, int id) {
    byte[] quota = new byte[RESULT_BYTES];
    int command = (Q_XGETQUOTA << 8) | type;
    return C.syscall(SYS_QUOTACTL_FD, file.fd, command, Integer.toUnsignedLong(id), quota) < 0
        ? Long.MAX_VALUE
        : roomBytes(Sys.struct(quota));
  }

  private static long roomBytes(ByteBuffer quota) {
    // The soft limit refuses nothing until its grace period, which starts at the limit, is over.
    boolean inGrace = quota.getInt(D_BTIMER) != 0 && quota.getLong(D_BLK_SOFTLIMIT) != 0;
    long limit = quota.getLong(inGrace ? D_BLK_SOFTLIMIT : D_BLK_HARDLIMIT);
    return limit == 0
        ? Long.MAX_VALUE
        : Math.max(0, limit - quota.getLong(D_BCOUNT)) * SECTOR_BYTES;
  }
}
