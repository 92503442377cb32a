package spacefs.rpc.wire;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.io.IOException;
import java.net.ProtocolException;
import java.nio.ByteBuffer;
import java.util.ArrayDeque;
import org.jspecify.annotations.Nullable;
import spacefs.cache.Arena;
import spacefs.cache.Block;
import spacefs.cache.Intake;
import spacefs.core.BlockKey;
import spacefs.rpc.proto.BlockHeader;
import spacefs.rpc.proto.FetchRefusal;
import spacefs.rpc.proto.FrameHeader;

/**
 * Reads the replies to fetches as their bytes come. It trusts nothing in them, and lets no
 * unverified block out.
 */
public final class FrameDecoder implements AutoCloseable {
  private static final int MAX_HEADER_BYTES =
      48 * OutgoingFrame.MAX_ANSWERS
          + Long.BYTES * (1 + BlockWire.WORDS_PER_KEY * BlockWire.MAX_TRAIL_KEYS);

  /** Knows what was asked, and takes the answers. */
  public interface Receiver {
    /** Returns null unless the key with this number is still owed. */
    @Nullable BlockKey keyOf(long number);

    void onBlock(BlockHeader header, Block block);

    void onRefusal(FetchRefusal refusal);
  }

  private final Arena arena;
  private final Receiver receiver;
  private final Prefixed headers = new Prefixed(MAX_HEADER_BYTES);
  private final ArrayDeque<BlockHeader> announced = new ArrayDeque<>();

  /** The first of the announced blocks, as far as it has come. */
  private @Nullable Intake intake;

  public FrameDecoder(Arena arena, Receiver receiver) {
    this.arena = arena;
    this.receiver = receiver;
  }

  /** Takes all the bytes. The answers that come before a fault stand. */
  public void decode(ByteBuffer bytes) throws ProtocolException {
    try {
      while (announced.isEmpty() ? readHeader(bytes) : readBlock(bytes)) {}
    } catch (IOException e) {
      throw (ProtocolException) new ProtocolException(e.getMessage()).initCause(e);
    }
  }

  /** Frees a block that has come in part. */
  @Override
  public void close() {
    if (intake != null) {
      intake.close();
    }
  }

  private boolean readHeader(ByteBuffer bytes) throws IOException {
    byte[] encoded = headers.read(bytes);
    if (encoded == null) {
      return false;
    }
    FrameHeader header = FrameHeader.parseFrom(encoded);
    for (FetchRefusal refusal : header.getRefusalsList()) {
      owed(refusal.getNumber());
      receiver.onRefusal(refusal);
    }
    announced.addAll(header.getBlocksList());
    return true;
  }

  private boolean readBlock(ByteBuffer bytes) throws IOException {
    BlockHeader about = announced.getFirst();
    if (intake == null) {
      intake = arena.admit(owed(about.getNumber()), about.getLength(), about.getChecksum());
    }
    if (!intake.fill(bytes)) {
      return false;
    }
    Block block = intake.verify();
    intake = null;
    receiver.onBlock(announced.removeFirst(), block);
    return true;
  }

  @CanIgnoreReturnValue
  private BlockKey owed(long number) throws IOException {
    BlockKey key = receiver.keyOf(number);
    if (key == null) {
      throw new IOException("a frame answers what was not asked");
    }
    return key;
  }
}
