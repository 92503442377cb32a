package spacefs.node.blocks.fetch;

import java.time.Instant;
import java.time.temporal.ChronoUnit;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.ArrayBlockingQueue;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.atomic.AtomicLong;
import spacefs.cache.BlockIds;
import spacefs.core.BlockKey;
import spacefs.core.UserError;

/**
 * Tells whoever is recording which blocks the node reads and writes. It never makes a read wait.
 */
public final class AccessRecorder {
  private static final int MAX_WAITING = 1 << 16;
  private static final int MAX_RECORDINGS = 4;

  /** A part of one block, placed by its offset in the file. */
  public record Access(
      long epochMicros,
      boolean write,
      String file,
      long version,
      long fileBytes,
      long offset,
      int length) {}

  /** The accesses since it was started. Those that its reader is too slow for are counted. */
  public final class Recording implements AutoCloseable {
    private final ArrayBlockingQueue<Access> waiting = new ArrayBlockingQueue<>(MAX_WAITING);
    private final AtomicLong lost = new AtomicLong();

    private Recording() {}

    /** Takes up to {@code limit} of the oldest. */
    public List<Access> take(int limit) {
      List<Access> taken = new ArrayList<>();
      waiting.drainTo(taken, limit);
      return taken;
    }

    public long lost() {
      return lost.get();
    }

    @Override
    public void close() {
      recordings.remove(this);
    }
  }

  private final List<Recording> recordings = new CopyOnWriteArrayList<>();

  public AccessRecorder() {}

  public synchronized Recording start() {
    if (recordings.size() >= MAX_RECORDINGS) {
      throw new UserError(MAX_RECORDINGS + " traces of this mount are running already; stop one.");
    }
    Recording recording = new Recording();
    recordings.add(recording);
    return recording;
  }

  void read(BlockKey key, long fileBytes, long offset, int length) {
    note(false, key, fileBytes, offset, length);
  }

  void written(BlockKey key, int length) {
    long offset = key.offset();
    note(true, key, offset + length, offset, length);
  }

  private void note(boolean write, BlockKey key, long fileBytes, long offset, int length) {
    if (recordings.isEmpty() || length == 0) {
      return;
    }
    long micros = ChronoUnit.MICROS.between(Instant.EPOCH, Instant.now());
    String file =
        "i"
            + Long.toUnsignedString(key.file().inode())
            + "-"
            + Long.toHexString(BlockIds.of(key.export(), key.file()));
    Access access = new Access(micros, write, file, key.version(), fileBytes, offset, length);
    for (Recording recording : recordings) {
      if (!recording.waiting.offer(access)) {
        recording.lost.incrementAndGet();
      }
    }
  }
}
