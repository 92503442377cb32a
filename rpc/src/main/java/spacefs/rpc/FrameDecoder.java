package spacefs.rpc;

import io.grpc.HasByteBuffer;
import java.io.DataInputStream;
import java.io.EOFException;
import java.io.IOException;
import java.io.InputStream;
import java.nio.ByteBuffer;
import java.util.BitSet;
import java.util.List;
import spacefs.cache.Arena;
import spacefs.cache.Block;
import spacefs.core.BlockKey;
import spacefs.rpc.proto.BlockHeader;
import spacefs.rpc.proto.FetchRefusal;
import spacefs.rpc.proto.FrameHeader;

/** Reads the replies to one fetch. It trusts nothing in them, and lets no unverified block out. */
final class FrameDecoder {
  private static final int MAX_HEADER_BYTES = 32 * BlockWire.MAX_KEYS;

  private final List<BlockKey> keys;
  private final Arena arena;
  private final FetchClient.Listener listener;
  private final BitSet answered = new BitSet();

  FrameDecoder(List<BlockKey> keys, Arena arena, FetchClient.Listener listener) {
    this.keys = keys;
    this.arena = arena;
    this.listener = listener;
  }

  /** A frame that is rejected answers nothing. */
  void decode(InputStream frame) throws IOException {
    int headerBytes = new DataInputStream(frame).readInt();
    if (headerBytes < 0 || headerBytes > MAX_HEADER_BYTES) {
      throw new IOException("a frame's header cannot be " + headerBytes + " bytes long");
    }
    FrameHeader header = FrameHeader.parseFrom(frame.readNBytes(headerBytes));
    if (header.hasBlock()) {
      BlockHeader about = header.getBlock();
      BlockKey key = keys.get(unanswered(about.getPosition(), answered));
      Block block = arena.admit(key, about.getLength(), about.getChecksum(), fillerOf(frame));
      answered.set(about.getPosition());
      listener.onBlock(about, block);
    } else {
      BitSet afterwards = (BitSet) answered.clone();
      for (FetchRefusal refusal : header.getRefusalsList()) {
        afterwards.set(unanswered(refusal.getPosition(), afterwards));
      }
      answered.or(afterwards);
      listener.onRefusals(header.getRefusalsList());
    }
  }

  boolean isComplete() {
    return answered.cardinality() == keys.size();
  }

  private int unanswered(int position, BitSet seen) throws IOException {
    if (position < 0 || position >= keys.size() || seen.get(position)) {
      throw new IOException("a frame answers what was not asked");
    }
    return position;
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
