package spacefs.core;

import java.io.IOException;
import java.io.RandomAccessFile;
import java.nio.ByteBuffer;
import java.nio.file.Path;
import java.util.OptionalLong;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import org.jspecify.annotations.Nullable;
import org.slf4j.LoggerFactory;

/**
 * A file in a store's directory that says how far the store has been synced, which is what tells
 * lost writes from a torn tail. It holds a RocksDB sequence number and its complement. It is
 * written after each sync and never synced itself, so it can only be behind the truth.
 *
 * <p>Its lock keeps other processes out of the store, even while RocksDB is being reopened.
 */
final class SyncMark implements AutoCloseable {
  private static final int BYTES = 2 * Long.BYTES;

  /** Closing a second descriptor of a file would end this process's lock on it. */
  private static final Set<Path> HELD = ConcurrentHashMap.newKeySet();

  private final Path path;
  private final RandomAccessFile file;
  private long written = -1;

  private SyncMark(Path path, RandomAccessFile file) {
    this.path = path;
    this.file = file;
  }

  /** Returns null if the store is in use. */
  static @Nullable SyncMark lock(Path store) throws IOException {
    Path path = store.toRealPath().resolve("SYNCED");
    if (!HELD.add(path)) {
      return null;
    }
    RandomAccessFile file = null;
    boolean locked = false;
    try {
      file = new RandomAccessFile(path.toFile(), "rw");
      locked = file.getChannel().tryLock() != null;
      return locked ? new SyncMark(path, file) : null;
    } finally {
      if (!locked) {
        release(path, file);
      }
    }
  }

  synchronized OptionalLong read() throws IOException {
    ByteBuffer bytes = ByteBuffer.allocate(BYTES);
    file.seek(0);
    return file.read(bytes.array()) == BYTES && bytes.getLong(0) == ~bytes.getLong(Long.BYTES)
        ? OptionalLong.of(bytes.getLong(0))
        : OptionalLong.empty();
  }

  /** May lower the mark, as after a repair. */
  synchronized void set(long sequence) throws IOException {
    file.seek(0);
    file.write(ByteBuffer.allocate(BYTES).putLong(sequence).putLong(~sequence).array());
    written = sequence;
  }

  synchronized void advance(long sequence) {
    try {
      if (sequence > written) {
        set(sequence);
      }
    } catch (IOException e) {
      LoggerFactory.getLogger(SyncMark.class).debug("Cannot write {}", path, e);
    }
  }

  @Override
  public void close() {
    release(path, file);
  }

  private static void release(Path path, @Nullable RandomAccessFile file) {
    try {
      if (file != null) {
        file.close();
      }
    } catch (IOException e) {
      LoggerFactory.getLogger(SyncMark.class).debug("Cannot close {}", path, e);
    }
    HELD.remove(path);
  }
}
