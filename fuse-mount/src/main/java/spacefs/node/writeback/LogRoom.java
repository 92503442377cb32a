package spacefs.node.writeback;

import java.io.File;
import java.util.concurrent.TimeUnit;
import spacefs.log.LogDisk;
import spacefs.node.session.Session;

/**
 * Whether the log can take more. It stops short of filling its disk, since RocksDB needs room even
 * to delete, and a log that cannot delete cannot give up a token.
 */
public final class LogRoom {
  private static final long RESERVE_BYTES = 192 << 20;
  private static final long CHECK_NANOS = TimeUnit.MILLISECONDS.toNanos(20);

  private final Session session;
  private final LogDisk log;
  private final File disk;
  private final long limitBytes;
  private volatile long checkedAt;
  private volatile boolean diskFull;

  public LogRoom(Session session, LogDisk log) {
    this.session = session;
    this.log = log;
    disk = session.options().stateDir().toFile();
    limitBytes = session.options().logLimitBytes();
  }

  public boolean hasRoom() {
    return log.usedBytes() < limitBytes && !isDiskFull() && log.writeFailure() == null;
  }

  public boolean isDiskFull() {
    long now = session.nanos();
    if (now - checkedAt > CHECK_NANOS) {
      checkedAt = now;
      diskFull = disk.getUsableSpace() < RESERVE_BYTES;
    }
    return diskFull;
  }
}
