package spacefs.cache;

import static com.google.common.base.Preconditions.checkState;

import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.zip.CRC32C;
import spacefs.core.BlockKey;

/**
 * The bytes of one block, verified against their checksum and never changed. Its memory goes back
 * to the {@link Arena} with the last {@link #release}.
 */
public final class Block {
  private static final byte[] ZEROS = new byte[Arena.PAGE_BYTES];

  private final Arena arena;
  private final BlockKey key;
  private final int length;
  private final int checksum;
  private final int[] pages;
  private final AtomicInteger references = new AtomicInteger(1);

  Block(Arena arena, BlockKey key, int length, int checksum, int[] pages) {
    this.arena = arena;
    this.key = key;
    this.length = length;
    this.checksum = checksum;
    this.pages = pages;
  }

  /** CRC32C over the key and the bytes: another block's bytes fail it as damaged ones do. */
  public static int checksumOf(BlockKey key, ByteBuffer data) {
    CRC32C crc = startChecksum(key);
    crc.update(data.duplicate());
    return (int) crc.getValue();
  }

  static CRC32C startChecksum(BlockKey key) {
    CRC32C crc = new CRC32C();
    crc.update(BlockIds.put(key, ByteBuffer.allocate(BlockIds.KEY_BYTES)).flip());
    return crc;
  }

  public BlockKey key() {
    return key;
  }

  public int length() {
    return length;
  }

  public int checksum() {
    return checksum;
  }

  /** Puts {@code count} bytes from {@code offset} into {@code into}; zeros past the block's end. */
  public void copyTo(int offset, int count, ByteBuffer into) {
    int end = offset + count;
    for (int at = offset; at < end; ) {
      int within = at % Arena.PAGE_BYTES;
      int step = Math.min(end - at, Arena.PAGE_BYTES - within);
      if (at < length) {
        step = Math.min(step, length - at);
        int page = pages[at / Arena.PAGE_BYTES];
        into.put(into.position(), arena.slabOf(page), Arena.offsetOf(page) + within, step);
        into.position(into.position() + step);
      } else {
        into.put(ZEROS, 0, step);
      }
      at += step;
    }
  }

  /** Returns views of the bytes, in order, which are good while a reference is held. */
  public List<ByteBuffer> spans() {
    List<ByteBuffer> spans = new ArrayList<>(2);
    for (int first = 0, end = 1; first < pages.length; first = end++) {
      while (end < pages.length && Arena.adjoin(pages[end - 1], pages[end])) {
        end++;
      }
      int bytes = Math.min(length, end * Arena.PAGE_BYTES) - first * Arena.PAGE_BYTES;
      spans.add(arena.slabOf(pages[first]).slice(Arena.offsetOf(pages[first]), bytes));
    }
    return spans;
  }

  public Block retain() {
    checkState(references.getAndIncrement() > 0, "the block was already freed");
    return this;
  }

  public void release() {
    int left = references.decrementAndGet();
    checkState(left >= 0, "the block was already freed");
    if (left == 0) {
      arena.give(pages);
    }
  }
}
