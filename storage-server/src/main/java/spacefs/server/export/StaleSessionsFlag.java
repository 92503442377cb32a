package spacefs.server.export;

import java.io.IOException;
import java.io.RandomAccessFile;
import java.nio.file.Path;
import spacefs.core.Durable;
import spacefs.core.Errno;
import spacefs.core.FsException;

/**
 * One byte in a file of its own, which says that the stored sessions are out of date. It is written
 * in place, so it can be raised when the disk is too full for the sessions themselves.
 */
final class StaleSessionsFlag {
  private final Path file;
  private boolean raised;

  StaleSessionsFlag(Path store) {
    file = store.resolve("STALE_SESSIONS");
    try (RandomAccessFile flag = new RandomAccessFile(file.toFile(), "rwd")) {
      int value = flag.read();
      raised = value >= 0 && value != '0';
      if (value < 0) {
        flag.write('0');
        Durable.sync(store);
      }
    } catch (IOException e) {
      throw failure(e);
    }
  }

  boolean isRaised() {
    return raised;
  }

  /** Returns once it is on disk. */
  void set(boolean raise) {
    if (raise != raised) {
      raised = false; // After a failure it may be either, and must be raised anew to be relied on.
      try (RandomAccessFile flag = new RandomAccessFile(file.toFile(), "rwd")) {
        flag.write(raise ? '1' : '0');
      } catch (IOException e) {
        throw failure(e);
      }
      raised = raise;
    }
  }

  private static FsException failure(IOException e) {
    return new FsException(Errno.EIO, "state directory: " + e.getMessage(), e);
  }
}
