package spacefs.log;

import com.google.common.primitives.Ints;
import com.google.errorprone.annotations.concurrent.GuardedBy;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.List;
import java.util.NavigableSet;
import java.util.Set;
import java.util.TreeSet;
import java.util.concurrent.atomic.AtomicLong;
import spacefs.core.Store;

/**
 * The changes to names and attributes in a node's log, by number. They share its write-ahead log
 * with the writes, so a crash never keeps a file's writes and loses the change that made it.
 * Thread-safe.
 *
 * <p>A value is the length of a path, that path, which is for people, and the change as the server
 * is sent it.
 */
public final class ChangeLog {
  /** What a change counts for in the size of the log. */
  private static final long CHARGE_BYTES = 1024;

  private static final int KEY_BYTES = 1 + Long.BYTES;

  /** One change. */
  public record Entry(long number, ByteBuffer path, ByteBuffer change) {}

  private final Store store;
  private final AtomicLong usedBytes;

  @GuardedBy("this")
  private final NavigableSet<Long> numbers = new TreeSet<>();

  ChangeLog(Store store, AtomicLong usedBytes) {
    this.store = store;
    this.usedBytes = usedBytes;
    List<Long> found = new ArrayList<>();
    store.scanKeys(LogFormat.CHANGE, key -> found.add(LogFormat.sized(key, KEY_BYTES).getLong(1)));
    numbers.addAll(found);
    usedBytes.addAndGet(CHARGE_BYTES * found.size());
  }

  /** Reads them all, in order. */
  public synchronized List<Entry> entries() {
    return numbers.stream().map(this::read).toList();
  }

  private Entry read(long number) {
    byte[] value = store.get(key(number));
    int length = value == null || value.length < Integer.BYTES ? -1 : Ints.fromByteArray(value);
    if (value == null || length < 0 || length > value.length - Integer.BYTES) {
      throw LogFormat.damaged();
    }
    ByteBuffer all = ByteBuffer.wrap(value);
    int end = Integer.BYTES + length;
    return new Entry(number, all.slice(Integer.BYTES, length), all.slice(end, value.length - end));
  }

  /** They survive the process once this returns. */
  public synchronized void append(List<Entry> entries) {
    boolean first = numbers.isEmpty();
    store.write(
        batch -> {
          if (first) {
            LogFormat.putVersion(batch, true);
          }
          entries.forEach(entry -> batch.put(key(entry.number), encode(entry)));
        });
    entries.forEach(entry -> numbers.add(entry.number));
    usedBytes.addAndGet(CHARGE_BYTES * entries.size());
  }

  private static ByteBuffer encode(Entry entry) {
    return ByteBuffer.allocate(Integer.BYTES + entry.path.remaining() + entry.change.remaining())
        .putInt(entry.path.remaining())
        .put(entry.path.duplicate())
        .put(entry.change.duplicate())
        .flip();
  }

  /** Removes the changes from {@code first} to {@code last}. */
  public synchronized void remove(long first, long last) {
    Set<Long> gone = numbers.subSet(first, true, last, true);
    if (!gone.isEmpty()) {
      boolean all = gone.size() == numbers.size();
      store.write(
          batch -> {
            gone.forEach(number -> batch.delete(key(number)));
            if (all) {
              LogFormat.putVersion(batch, false);
            }
          });
      usedBytes.addAndGet(-CHARGE_BYTES * gone.size());
      gone.clear();
    }
  }

  private static byte[] key(long number) {
    return ByteBuffer.allocate(KEY_BYTES).put(LogFormat.CHANGE).putLong(number).array();
  }
}
