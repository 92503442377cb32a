package spacefs.core;

import java.nio.ByteBuffer;
import java.util.List;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;

/**
 * A small ordered key-value store. A write survives the death of the process once it returns, and a
 * power cut once {@link #sync} has; a crash loses only a tail of whole writes. Failures are {@link
 * FsException}s.
 */
public interface Store extends AutoCloseable {
  /** The key whose value names the store's format. */
  static byte[] formatKey() {
    return new byte[] {0};
  }

  /** Changes that take effect together. */
  interface Batch {
    void put(byte[] key, ByteBuffer value);

    void delete(byte[] key);
  }

  byte @Nullable [] get(byte[] key);

  void write(Consumer<Batch> changes);

  default void put(byte[] key, byte[] value) {
    write(batch -> batch.put(key, ByteBuffer.wrap(value)));
  }

  /** Visits the keys that start with {@code prefix}, in order. */
  void scanKeys(byte prefix, Consumer<byte[]> visitor);

  void sync();

  /** What was found unreadable when the store was opened, and has not been forgotten since. */
  default List<Damage> damage() {
    return List.of();
  }

  /** The damage has been dealt with. */
  default void forgetDamage() {}

  /** Why writes fail at present, if they do. The store recovers by itself once its disk has. */
  default @Nullable FsException writeFailure() {
    return null;
  }

  /** Gives the space of deleted values back to the disk. */
  void reclaimSpace();

  @Override
  void close();
}
