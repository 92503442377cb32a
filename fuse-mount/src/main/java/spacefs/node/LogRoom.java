package spacefs.node;

import java.io.File;
import java.nio.file.Path;
import java.util.concurrent.TimeUnit;
import spacefs.log.LogDisk;

/**
 * Whether the log can take more. It stops short of filling its disk, since RocksDB needs room even
 * to delete, and a log that cannot delete cannot give up a token.
 */
final class LogRoom {
  private static final long RESERVE_BYTES = 192 << 20;
  private static final long CHECK_NANOS = TimeUnit.MILLISECONDS.toNanos(20);

  private final LogDisk log;
  private final File disk;
  private final long limitBytes;
  private volatile long checkedAt;
  private volatile boolean diskFull;

  LogRoom(LogDisk log, Path stateDir, long limitBytes) {
    this.log = log;
    this.disk = stateDir.toFile();
    this.limitBytes = limitBytes;
  }

  boolean hasRoom() {
    return log.usedBytes() < limitBytes && !isDiskFull() && log.writeFailure() == null;
  }

  boolean isDiskFull() {
    long now = NodeState.now();
    if (now - checkedAt > CHECK_NANOS) {
      checkedAt = now;
      diskFull = disk.getUsableSpace() < RESERVE_BYTES;
    }
    return diskFull;
  }
}
