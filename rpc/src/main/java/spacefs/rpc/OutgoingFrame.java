package spacefs.rpc;

import io.grpc.Drainable;
import io.grpc.HasByteBuffer;
import io.grpc.KnownLength;
import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.nio.ByteBuffer;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.List;
import java.util.concurrent.ConcurrentLinkedDeque;
import org.jspecify.annotations.Nullable;
import spacefs.cache.Block;
import spacefs.core.BlockKey;
import spacefs.rpc.proto.BlockHeader;
import spacefs.rpc.proto.FetchRefusal;
import spacefs.rpc.proto.FrameHeader;

/** Some answers to a node's fetches, read straight from the memory that holds their blocks. */
public final class OutgoingFrame extends InputStream
    implements Drainable, KnownLength, HasByteBuffer {
  static final int MAX_ANSWERS = 256;

  /** gRPC takes only arrays, so bytes pass through one that stays in the processor's cache. */
  private static final ThreadLocal<byte[]> SCRATCH =
      ThreadLocal.withInitial(() -> new byte[32 * 1024]);

  /** Last in, first out, so that the few buffers in use stay in the processor's cache. */
  private static final Deque<ByteBuffer> SPARE_STAGES = new ConcurrentLinkedDeque<>();

  private final FrameHeader.Builder header = FrameHeader.newBuilder();
  private final ArrayDeque<ByteBuffer> parts = new ArrayDeque<>();
  private final List<Block> blocks = new ArrayList<>();
  private @Nullable ByteBuffer stage;
  private int bodyBytes;

  OutgoingFrame() {}

  /** Takes over the caller's reference to the block. */
  public void add(long number, Block block, boolean original) {
    header.addBlocks(
        BlockHeader.newBuilder()
            .setNumber(number)
            .setLength(block.length())
            .setChecksum(block.checksum())
            .setOriginal(original));
    blocks.add(block);
    parts.addAll(block.spans());
    bodyBytes += block.length();
  }

  /** Returns direct memory for one more block, which {@link #addFromRoom} then takes. */
  public ByteBuffer room() {
    if (stage == null) {
      ByteBuffer spare = SPARE_STAGES.pollFirst();
      stage = spare != null ? spare : ByteBuffer.allocateDirect(2 * BlockKey.BLOCK_BYTES);
    }
    return stage.slice(bodyBytes, BlockKey.BLOCK_BYTES);
  }

  public void addFromRoom(BlockHeader block) {
    header.addBlocks(block);
    parts.add(room().limit(block.getLength()));
    bodyBytes += block.getLength();
  }

  public void add(FetchRefusal refusal) {
    header.addRefusals(refusal);
  }

  /** How many keys it answers. */
  int answers() {
    return header.getBlocksCount() + header.getRefusalsCount();
  }

  boolean isFull() {
    return bodyBytes >= BlockKey.BLOCK_BYTES || answers() == MAX_ANSWERS;
  }

  /** Ends the adding, and returns the frame to be read. */
  InputStream seal() {
    byte[] encoded = header.build().toByteArray();
    ByteBuffer head = ByteBuffer.allocate(Integer.BYTES + encoded.length);
    parts.addFirst(head.putInt(encoded.length).put(encoded).flip());
    return this;
  }

  @Override
  public int drainTo(OutputStream target) throws IOException {
    byte[] scratch = SCRATCH.get();
    int total = 0;
    for (int count; (count = read(scratch, 0, scratch.length)) > 0; total += count) {
      target.write(scratch, 0, count);
    }
    return total;
  }

  @Override
  public int available() {
    int total = 0;
    for (ByteBuffer part : parts) {
      total += part.remaining();
    }
    return total;
  }

  @Override
  public int read() {
    ByteBuffer part = current();
    return part == null ? -1 : part.get() & 0xff;
  }

  @Override
  public int read(byte[] into, int offset, int length) {
    ByteBuffer part = current();
    if (part == null) {
      return length == 0 ? 0 : -1;
    }
    int count = Math.min(length, part.remaining());
    part.get(into, offset, count);
    return count;
  }

  @Override
  public long skip(long wanted) {
    ByteBuffer part = current();
    if (part == null || wanted <= 0) {
      return 0;
    }
    int count = (int) Math.min(wanted, part.remaining());
    part.position(part.position() + count);
    return count;
  }

  @Override
  public boolean byteBufferSupported() {
    return true;
  }

  @Override
  public @Nullable ByteBuffer getByteBuffer() {
    ByteBuffer part = current();
    return part == null ? null : part.duplicate();
  }

  @Override
  public synchronized void close() {
    blocks.forEach(Block::release);
    blocks.clear();
    if (stage != null) {
      SPARE_STAGES.addFirst(stage);
      stage = null;
    }
  }

  private @Nullable ByteBuffer current() {
    while (!parts.isEmpty() && !parts.getFirst().hasRemaining()) {
      parts.removeFirst();
    }
    return parts.peekFirst();
  }
}
