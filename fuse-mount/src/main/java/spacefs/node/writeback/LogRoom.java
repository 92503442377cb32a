package spacefs.node.writeback;

import java.io.File;
import java.util.List;
import java.util.concurrent.TimeUnit;
import spacefs.node.inode.FileTables;
import spacefs.node.session.Session;
import spacefs.node.session.Wait;

/**
 * Whether the log can take more. It stops short of filling its disk, since RocksDB needs room even
 * to delete, and a log that cannot delete cannot give up a token.
 */
public final class LogRoom {
  private static final long RESERVE_BYTES = 192 << 20;
  private static final long CHECK_NANOS = TimeUnit.MILLISECONDS.toNanos(20);

  private static final long POLL_MILLIS = 5;

  // A file with logged writes or changes cannot be forgotten, so their numbers bound memory too.
  private static final int MAX_DIRTY_FILES = 16_384;
  private static final int MAX_CHANGES = 16_384;

  private final Session session;
  private final FileTables files;
  private final Destager destager;
  private final File disk;
  private volatile long checkedAt;
  private volatile boolean diskFull;

  public LogRoom(Session session, FileTables files, Destager destager) {
    this.session = session;
    this.files = files;
    this.destager = destager;
    disk = session.options().stateDir().toFile();
  }

  /** Holds a writer to the server's pace while the log is full. False if waiting would not help. */
  public boolean awaitForWrite(Wait wait) {
    while (!hasRoom() || files.dirty().count() > MAX_DIRTY_FILES) {
      if (!files.dirty().canDrain()) {
        return false;
      }
      destager.hurry();
      wait.pause(POLL_MILLIS);
    }
    return true;
  }

  /** The same for a change to a name or to attributes. */
  public boolean awaitForChange(Wait wait) {
    if (files.changes().count() >= MAX_CHANGES) {
      wait.await(files.changes().synced());
    }
    return hasRoom();
  }

  private boolean hasRoom() {
    return files.log().usedBytes() < session.options().logLimitBytes()
        && !isDiskFull()
        && files.log().writeFailure() == null;
  }

  private boolean isDiskFull() {
    long now = session.nanos();
    if (now - checkedAt > CHECK_NANOS) {
      checkedAt = now;
      diskFull = disk.getUsableSpace() < RESERVE_BYTES;
    }
    return diskFull;
  }

  public List<String> warnings() {
    return isDiskFull()
        ? List.of(
            "The disk under "
                + session.options().stateDir()
                + " is nearly full, so writes go straight to the server; make room there.")
        : List.of();
  }
}
