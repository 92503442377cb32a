package spacefs.prefetch;

import spacefs.core.BlockKey;

/**
 * Decides whether a read of part of a block takes the whole block, or only the slices that it
 * touches. Slices spare the links for records, indexes and short columns. A whole block costs less
 * for each byte, so it is taken at any sign that the rest will be read, or that the pool has it.
 */
public final class Slicing {
  /** Reads in this many separate places of a block show that it is wanted all over. */
  private static final int DENSE_RUNS = 3;

  /** What a node knows of one file. A block that is on its way counts as held. */
  public interface Known {
    boolean holdsBlock(long index);

    boolean holdsSlice(long index, int slice);

    boolean peerHoldsBlock(long index);

    /** Each slice costs as much bookkeeping as a block, so a node keeps only so many. */
    boolean hasRoomForSlices();
  }

  private Slicing() {}

  /** Whether to serve these bytes, which lie in one block, from slices. */
  public static boolean slices(long fileBytes, long offset, int length, Known known) {
    long index = BlockKey.indexOf(offset);
    int within = (int) (offset % BlockKey.BLOCK_BYTES);
    // Whoever reads a file's start reads on, unless a footer has said what is there.
    if (known.holdsBlock(index) || (index == 0 && !holdsFooter(fileBytes, known))) {
      return false;
    }
    int wanted =
        (2 << ((within + length - 1) / BlockKey.SLICE_BYTES))
            - (1 << (within / BlockKey.SLICE_BYTES));
    int held = 0;
    for (int slice = 0; slice < BlockKey.SLICES; slice++) {
      held |= known.holdsSlice(index, slice) ? 1 << slice : 0;
    }
    if ((wanted & ~held) == 0) {
      return true;
    }
    boolean scanning =
        Integer.bitCount(wanted) == BlockKey.SLICES
            || (held == 0 && followsOn(index, within, known));
    boolean dense = Integer.bitCount(held & ~(held << 1)) >= DENSE_RUNS;
    return !scanning && !dense && known.hasRoomForSlices() && !known.peerHoldsBlock(index);
  }

  /** A scan enters a block at its start, unless the kernel has swapped two of its reads. */
  private static boolean followsOn(long index, int within, Known known) {
    return index > 0
        && known.holdsBlock(index - 1)
        && (within == 0 || (index > 1 && known.holdsBlock(index - 2)));
  }

  private static boolean holdsFooter(long fileBytes, Known known) {
    long last = fileBytes - 1;
    return known.holdsSlice(
        BlockKey.indexOf(last), (int) (last % BlockKey.BLOCK_BYTES / BlockKey.SLICE_BYTES));
  }
}
