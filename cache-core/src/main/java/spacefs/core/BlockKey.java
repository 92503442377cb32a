package spacefs.core;

import static com.google.common.base.Preconditions.checkArgument;

import org.jspecify.annotations.Nullable;

/**
 * Names one immutable block. A change to a block gives it a new version, and versions never repeat
 * within an export, so whoever has the bytes for a key has the right bytes.
 *
 * <p>A block may be shorter than {@link #BLOCK_BYTES}, or empty, because the file ended there when
 * it was read. Growing a file does not change the version of such a block: the rest reads as zeros.
 *
 * <p>A slice is a sixteenth of a block. It is cached, listed and sent as a small block of its own.
 *
 * @param slice which slice, or {@link #WHOLE}
 */
public record BlockKey(long export, FileId file, long version, long index, int slice) {
  public static final int BLOCK_BYTES = 256 * 1024;
  public static final int SLICES = 16;
  public static final int SLICE_BYTES = BLOCK_BYTES / SLICES;
  public static final int WHOLE = -1;

  private static final int SLICE_SHIFT = 56;

  public BlockKey(long export, FileId file, long version, long index) {
    this(export, file, version, index, WHOLE);
  }

  /**
   * The inverse of {@link #place}.
   *
   * @throws IllegalArgumentException if no file has such a place
   */
  public static BlockKey at(long export, FileId file, long version, long place) {
    long index = place & ((1L << SLICE_SHIFT) - 1);
    int slice = (int) (place >>> SLICE_SHIFT) - 1;
    checkArgument(
        index <= indexOf(Long.MAX_VALUE) && slice < SLICES, "a block beyond any file's end");
    return new BlockKey(export, file, version, index, slice);
  }

  /** The index, with the slice counted from 1 in the top byte. */
  public long place() {
    return index | (slice + 1L) << SLICE_SHIFT;
  }

  public boolean isSlice() {
    return slice != WHOLE;
  }

  public BlockKey withSlice(int slice) {
    return new BlockKey(export, file, version, index, slice);
  }

  /** Where in the file it begins. */
  public long offset() {
    return index * BLOCK_BYTES + (isSlice() ? slice * (long) SLICE_BYTES : 0);
  }

  public int maxBytes() {
    return isSlice() ? SLICE_BYTES : BLOCK_BYTES;
  }

  /** Whether {@code next} begins in the same file where this ends. */
  public boolean precedes(BlockKey next) {
    return file.equals(next.file) && offset() + maxBytes() == next.offset();
  }

  // By hand, here and in FileId, since the quick compiler does not inline the generated ones.
  @Override
  public boolean equals(@Nullable Object other) {
    return other instanceof BlockKey key
        && index == key.index
        && slice == key.slice
        && version == key.version
        && export == key.export
        && file.equals(key.file);
  }

  @Override
  public int hashCode() {
    return 0x9e3779b1 * (file.hashCode() + Long.hashCode(version ^ export))
        + 31 * Long.hashCode(index)
        + slice;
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
