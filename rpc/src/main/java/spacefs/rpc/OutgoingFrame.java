package spacefs.rpc;

import io.grpc.Drainable;
import io.grpc.HasByteBuffer;
import io.grpc.KnownLength;
import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.nio.ByteBuffer;
import java.util.ArrayDeque;
import java.util.List;
import java.util.concurrent.atomic.AtomicReference;
import org.jspecify.annotations.Nullable;
import spacefs.cache.Block;
import spacefs.rpc.proto.BlockHeader;
import spacefs.rpc.proto.FetchRefusal;
import spacefs.rpc.proto.FrameHeader;

/** One reply to a fetch, read straight from the memory that holds its block. */
public final class OutgoingFrame extends InputStream
    implements Drainable, KnownLength, HasByteBuffer {
  /** gRPC takes only arrays, so bytes pass through one that stays in the processor's cache. */
  private static final ThreadLocal<byte[]> SCRATCH =
      ThreadLocal.withInitial(() -> new byte[32 * 1024]);

  private final ArrayDeque<ByteBuffer> parts = new ArrayDeque<>();
  private final AtomicReference<@Nullable Runnable> release;
  private final int answers;

  private OutgoingFrame(FrameHeader header, List<ByteBuffer> body, @Nullable Runnable release) {
    byte[] encoded = header.toByteArray();
    ByteBuffer head = ByteBuffer.allocate(Integer.BYTES + encoded.length);
    parts.add(head.putInt(encoded.length).put(encoded).flip());
    parts.addAll(body);
    this.release = new AtomicReference<>(release);
    answers = header.getRefusalsCount() + (header.hasBlock() ? 1 : 0);
  }

  /** A block whose memory is needed until {@code release} runs. */
  public static OutgoingFrame of(BlockHeader block, List<ByteBuffer> body, Runnable release) {
    return new OutgoingFrame(FrameHeader.newBuilder().setBlock(block).build(), body, release);
  }

  /** Takes over the caller's reference to the block. */
  public static OutgoingFrame of(int position, Block block, boolean original) {
    BlockHeader.Builder header =
        BlockHeader.newBuilder()
            .setPosition(position)
            .setLength(block.length())
            .setChecksum(block.checksum())
            .setOriginal(original);
    return of(header.build(), block.spans(), block::release);
  }

  public static OutgoingFrame refusing(List<FetchRefusal> refusals) {
    FrameHeader header = FrameHeader.newBuilder().addAllRefusals(refusals).build();
    return new OutgoingFrame(header, List.of(), null);
  }

  /** How many of the request's keys it answers. */
  int answers() {
    return answers;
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
  public void close() {
    Runnable once = release.getAndSet(null);
    if (once != null) {
      once.run();
    }
  }

  private @Nullable ByteBuffer current() {
    while (!parts.isEmpty() && !parts.getFirst().hasRemaining()) {
      parts.removeFirst();
    }
    return parts.peekFirst();
  }
}
