package spacefs.cache;

import static com.google.common.base.Preconditions.checkArgument;

import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.function.Consumer;
import java.util.function.IntFunction;
import spacefs.core.BlockKey;

/**
 * Off-heap memory for blocks, in small pages, so that blocks of any mix of sizes neither waste nor
 * fragment it. It grows a slab at a time, as far as its callers hold blocks. Thread-safe.
 */
public final class Arena {
  public static final int PAGE_BYTES = 8 * 1024;
  private static final int SLAB_PAGES = 256;

  private final IntFunction<ByteBuffer> slabSource;
  private volatile ByteBuffer[] slabs = new ByteBuffer[16];
  private int slabCount;
  private int[] free = new int[SLAB_PAGES];
  private int freeCount;

  /** {@code slabSource} gives memory of the size that it is asked for, 2 MiB at a time. */
  public Arena(IntFunction<ByteBuffer> slabSource) {
    this.slabSource = slabSource;
  }

  /** Returns the memory that a block of {@code length} bytes takes. */
  public static int chargeFor(int length) {
    return Math.max(1, pagesFor(length)) * PAGE_BYTES;
  }

  /** Returns the memory that a file's blocks take. */
  public static long chargeForFile(long sizeBytes) {
    return (sizeBytes + PAGE_BYTES - 1) / PAGE_BYTES * PAGE_BYTES;
  }

  /** Sets memory aside for a block that comes from elsewhere. */
  public Intake admit(BlockKey key, int length, int checksum) throws IOException {
    if (length < 0 || length > key.maxBytes()) {
      throw new IOException("a block cannot be " + length + " bytes long");
    }
    return new Intake(new Block(this, key, length, checksum, take(pagesFor(length))));
  }

  /** Makes a block of bytes that enter the system here. Leaves {@code data} as it is. */
  public Block copyOf(BlockKey key, ByteBuffer data) {
    checkArgument(data.remaining() <= key.maxBytes(), "longer than a block");
    int length = data.remaining();
    Block block = new Block(this, key, length, Block.checksumOf(key, data), take(pagesFor(length)));
    int from = data.position();
    for (ByteBuffer span : block.spans()) {
      span.put(0, data, from, span.remaining());
      from += span.remaining();
    }
    return block;
  }

  /** The memory taken from the system so far. */
  public synchronized long reservedBytes() {
    return (long) slabCount * SLAB_PAGES * PAGE_BYTES;
  }

  /** The memory that blocks hold now. */
  public synchronized long heldBytes() {
    return reservedBytes() - (long) freeCount * PAGE_BYTES;
  }

  /** Shows each run of free pages. None is taken meanwhile, so its contents may be discarded. */
  public synchronized void forEachFree(Consumer<ByteBuffer> visitor) {
    int[] pages = Arrays.copyOf(free, freeCount);
    Arrays.sort(pages);
    for (int first = 0, end = 1; first < pages.length; first = end++) {
      while (end < pages.length && adjoin(pages[end - 1], pages[end])) {
        end++;
      }
      visitor.accept(
          slabOf(pages[first]).slice(offsetOf(pages[first]), (end - first) * PAGE_BYTES));
    }
  }

  static boolean adjoin(int page, int next) {
    return next == page + 1 && offsetOf(next) != 0;
  }

  ByteBuffer slabOf(int page) {
    return slabs[page / SLAB_PAGES];
  }

  static int offsetOf(int page) {
    return page % SLAB_PAGES * PAGE_BYTES;
  }

  synchronized void give(int[] pages) {
    // In reverse, so that neighbouring pages are taken as neighbours again.
    for (int i = pages.length - 1; i >= 0; i--) {
      free[freeCount++] = pages[i];
    }
  }

  private synchronized int[] take(int count) {
    if (freeCount < count) {
      grow();
    }
    int[] pages = new int[count];
    for (int i = 0; i < count; i++) {
      pages[i] = free[--freeCount];
    }
    return pages;
  }

  private void grow() {
    ByteBuffer[] grown = slabCount < slabs.length ? slabs : Arrays.copyOf(slabs, 2 * slabCount);
    grown[slabCount] = slabSource.apply(SLAB_PAGES * PAGE_BYTES);
    slabs = grown;
    int end = ++slabCount * SLAB_PAGES;
    if (free.length < end) {
      free = Arrays.copyOf(free, 2 * end);
    }
    for (int i = 1; i <= SLAB_PAGES; i++) {
      free[freeCount++] = end - i;
    }
  }

  private static int pagesFor(int length) {
    return (length + PAGE_BYTES - 1) / PAGE_BYTES;
  }
}
