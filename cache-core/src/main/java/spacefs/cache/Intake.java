package spacefs.cache;

import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.List;
import java.util.zip.CRC32C;

/** A block on its way into an {@link Arena}. Nobody gets it before it matches its checksum. */
public final class Intake implements AutoCloseable {
  private final Block block;
  private final List<ByteBuffer> spans;
  private int filledSpans;
  private boolean over;

  Intake(Block block) {
    this.block = block;
    spans = block.spans();
  }

  /** Takes as many of the bytes as the block lacks. Returns whether it now has them all. */
  public boolean fill(ByteBuffer bytes) {
    for (; filledSpans < spans.size(); filledSpans++) {
      ByteBuffer span = spans.get(filledSpans);
      int count = Math.min(span.remaining(), bytes.remaining());
      span.put(span.position(), bytes, bytes.position(), count);
      bytes.position(bytes.position() + count);
      if (span.position(span.position() + count).hasRemaining()) {
        return false;
      }
    }
    return true;
  }

  /** The block's memory, for a caller that fills it without {@link #fill}. */
  List<ByteBuffer> spans() {
    return spans;
  }

  /** Returns the block, of which the caller then holds one reference. */
  public Block verify() throws IOException {
    CRC32C crc = Block.startChecksum(block.key());
    for (ByteBuffer span : spans) {
      crc.update(span.clear());
    }
    if ((int) crc.getValue() != block.checksum()) {
      throw new IOException("a block does not match its checksum");
    }
    over = true;
    return block;
  }

  /** Frees the memory, unless the block has been verified. */
  @Override
  public void close() {
    if (!over) {
      over = true;
      block.release();
    }
  }
}
