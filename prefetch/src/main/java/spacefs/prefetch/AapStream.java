package spacefs.prefetch;

/**
 * One sequential reader, with its degree p (the size of a prefetched set) and its trigger distance
 * g (how far before a set's end the next is fetched). Both grow when a set's last block is read and
 * shrink when a block ages out unread.
 */
final class AapStream {
  static final int MAX_DEGREE = 32;

  private static final int FIRST_DEGREE = 3;

  /** A run that starts within a file counts as a stream once it is longer than the first set. */
  private static final int MID_FILE_BLOCKS = 5;

  /**
   * Whoever has read a footer picks columns or members, and is given this long to show otherwise.
   */
  private static final int AFTER_FOOTER_BLOCKS = 16;

  /** Up to this degree a set is fetched on a miss, and above it before one. */
  private static final int ASYNCHRONOUS_THRESHOLD = 4;

  /** How far out of order the kernel's concurrent reads can be, in blocks. */
  private static final int MAX_DISORDER = 32;

  private static final long NO_SET = Long.MAX_VALUE;

  private final int blockBytes;
  private final boolean afterFooter;
  private final Runnable shrink = this::shrink;
  private long start;
  private long end;
  private long readBytes;
  private int reads;

  private int degree = FIRST_DEGREE;
  private int triggerDistance;
  private long nextBlock;
  private long setLastBlock = NO_SET;

  AapStream(int blockBytes, long offset, boolean afterFooter) {
    this.afterFooter = afterFooter;
    this.blockBytes = blockBytes;
    start = offset;
    end = offset;
  }

  /** The offset after the furthest byte read. */
  long end() {
    return end;
  }

  /**
   * Whether a read belongs to this stream. The longer it has run, the more disorder it allows. But
   * a late read fills a gap, and one that does not begins another pass.
   */
  boolean covers(long offset, int length) {
    long slack = Math.min((long) MAX_DISORDER * blockBytes, 2 * Math.max(readBytes, length));
    boolean readBefore = offset >= start && offset + length <= end && readBytes >= end - start;
    return Math.abs(offset - end) <= slack && !readBefore;
  }

  /** Whether the two have read among each other's bytes: one reader, split by early disorder. */
  boolean interleaves(AapStream further) {
    return further.start < end
        && readBytes + further.readBytes <= further.end - Math.min(start, further.start);
  }

  void absorb(AapStream other) {
    start = Math.min(start, other.start);
    readBytes += other.readBytes;
    nextBlock = Math.max(nextBlock, other.nextBlock);
    degree = Math.max(degree, other.degree);
    triggerDistance = Math.max(triggerDistance, other.triggerDistance);
  }

  void onRead(long fileBytes, long offset, int length, Prefetcher.Sink sink) {
    start = Math.min(start, offset);
    end = Math.max(end, offset + length);
    readBytes += length;
    reads = Math.min(reads + 1, 2);
    if (!isSequential()) {
      return;
    }
    long last = (end - 1) / blockBytes;
    if (last >= setLastBlock) {
      grow((length + blockBytes - 1) / blockBytes);
      setLastBlock = nextBlock - 1 > last ? nextBlock - 1 : NO_SET;
    }
    long trigger = triggerDistance == 0 ? nextBlock : nextBlock - 1 - triggerDistance;
    if (last >= trigger) {
      nextBlock = Math.max(nextBlock, last + 1);
      int count = (int) Math.min(degree, (fileBytes - 1) / blockBytes + 1 - nextBlock);
      int granted = count > 0 ? sink.fetch(nextBlock, count, shrink) : 0;
      nextBlock += granted;
      if (granted > 0 && setLastBlock == NO_SET) {
        setLastBlock = nextBlock - 1;
      }
    }
  }

  /**
   * A lone read in mid-file, a look at a header, a short column of a Parquet file and a strided
   * scan all fetch nothing extra.
   */
  private boolean isSequential() {
    long neededBlocks = afterFooter ? AFTER_FOOTER_BLOCKS : MID_FILE_BLOCKS;
    boolean longEnough =
        (start == 0 && !afterFooter)
            ? readBytes > blockBytes / 2
            : reads > 1 && readBytes >= neededBlocks * blockBytes;
    return longEnough && readBytes > (end - start) / 3 * 2;
  }

  private void grow(int readBlocks) {
    // AMP adds the read's size. A quarter of p fills a long link within megabytes, not gigabytes.
    int step = Math.max(readBlocks, degree / 4);
    degree = Math.min(MAX_DEGREE, degree + step);
    if (degree > ASYNCHRONOUS_THRESHOLD) {
      triggerDistance =
          Math.min(degree - 1, Math.max(ASYNCHRONOUS_THRESHOLD / 2, triggerDistance + step));
    }
  }

  private void shrink() {
    degree = Math.max(1, degree - 1);
    triggerDistance = degree > ASYNCHRONOUS_THRESHOLD ? Math.max(1, triggerDistance - 1) : 0;
  }
}
