package spacefs.core;

/**
 * Names one immutable block. A change to a block gives it a new version, and versions never repeat
 * within an export, so whoever has the bytes for a key has the right bytes.
 *
 * <p>A block may be shorter than {@link #BLOCK_BYTES}, or empty, because the file ended there when
 * it was read. Growing a file does not change the version of such a block: the rest reads as zeros.
 */
public record BlockKey(long export, FileId file, long version, long index) {
  public static final int BLOCK_BYTES = 256 * 1024;

  /** The block after this one, if it has the same version. */
  public BlockKey next() {
    return new BlockKey(export, file, version, index + 1);
  }

  /** Returns the index of the block that holds the byte at {@code offset}. */
  public static long indexOf(long offset) {
    return offset / BLOCK_BYTES;
  }

  /** Returns how many blocks a file of {@code sizeBytes} has. */
  public static long countFor(long sizeBytes) {
    return sizeBytes == 0 ? 0 : indexOf(sizeBytes - 1) + 1;
  }
}
