package spacefs.rpc;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import io.grpc.HasByteBuffer;
import java.io.DataInputStream;
import java.io.EOFException;
import java.io.IOException;
import java.io.InputStream;
import java.nio.ByteBuffer;
import org.jspecify.annotations.Nullable;
import spacefs.cache.Arena;
import spacefs.cache.Block;
import spacefs.core.BlockKey;
import spacefs.rpc.proto.BlockHeader;
import spacefs.rpc.proto.FetchRefusal;
import spacefs.rpc.proto.FrameHeader;

/** Reads the replies to fetches. It trusts nothing in them, and lets no unverified block out. */
final class FrameDecoder {
  private static final int MAX_HEADER_BYTES = 48 * OutgoingFrame.MAX_ANSWERS;

  /** Knows what was asked, and takes the answers. */
  interface Receiver {
    /** Returns null unless the key with this number is still owed. */
    @Nullable BlockKey keyOf(long number);

    void onBlock(BlockHeader header, Block block);

    void onRefusal(FetchRefusal refusal);
  }

  private FrameDecoder() {}

  /** The answers that come before a fault in the frame stand. */
  static void decode(InputStream frame, Arena arena, Receiver receiver) throws IOException {
    int headerBytes = new DataInputStream(frame).readInt();
    if (headerBytes < 0 || headerBytes > MAX_HEADER_BYTES) {
      throw new IOException("a frame's header cannot be " + headerBytes + " bytes long");
    }
    FrameHeader header = FrameHeader.parseFrom(frame.readNBytes(headerBytes));
    for (FetchRefusal refusal : header.getRefusalsList()) {
      owed(refusal.getNumber(), receiver);
      receiver.onRefusal(refusal);
    }
    Arena.Filler filler = fillerOf(frame);
    for (BlockHeader about : header.getBlocksList()) {
      BlockKey key = owed(about.getNumber(), receiver);
      receiver.onBlock(about, arena.admit(key, about.getLength(), about.getChecksum(), filler));
    }
  }

  @CanIgnoreReturnValue
  private static BlockKey owed(long number, Receiver receiver) throws IOException {
    BlockKey key = receiver.keyOf(number);
    if (key == null) {
      throw new IOException("a frame answers what was not asked");
    }
    return key;
  }

  private static Arena.Filler fillerOf(InputStream frame) {
    HasByteBuffer direct =
        frame instanceof HasByteBuffer it && it.byteBufferSupported() ? it : null;
    return span -> {
      while (span.hasRemaining()) {
        ByteBuffer part = direct == null ? null : direct.getByteBuffer();
        if (part != null && part.hasRemaining()) {
          int count = Math.min(part.remaining(), span.remaining());
          span.put(part.limit(part.position() + count));
          frame.skipNBytes(count);
        } else {
          byte[] bytes = frame.readNBytes(Math.min(span.remaining(), Arena.PAGE_BYTES));
          if (bytes.length == 0) {
            throw new EOFException("a frame ends before its block");
          }
          span.put(bytes);
        }
      }
    };
  }
}
