package spacefs.cache;

import java.nio.ByteBuffer;
import spacefs.core.BlockKey;
import spacefs.core.FileId;

/**
 * The 64-bit names by which policies, digests and hints know blocks. Two keys that share an id can
 * cost a fetch but never a wrong byte, because whoever hands out bytes compares the whole key.
 */
public final class BlockIds {
  static final int KEY_BYTES = 5 * Long.BYTES;

  private BlockIds() {}

  public static long of(BlockKey key) {
    return mix(mix(of(key.export(), key.file()) + key.version()) + key.place());
  }

  /** Names a file or directory, whatever its version. */
  public static long of(long export, FileId file) {
    return mix(mix(mix(export) + file.inode()) + file.generation());
  }

  /** The finalizer of SplitMix64: a bijection in which every bit depends on every other. */
  static long mix(long value) {
    long z = (value ^ (value >>> 30)) * 0xbf58476d1ce4e5b9L;
    z = (z ^ (z >>> 27)) * 0x94d049bb133111ebL;
    return z ^ (z >>> 31);
  }

  static ByteBuffer put(BlockKey key, ByteBuffer into) {
    return into.putLong(key.export())
        .putLong(key.file().inode())
        .putLong(key.file().generation())
        .putLong(key.version())
        .putLong(key.place());
  }
}
