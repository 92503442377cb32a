package spacefs.rpc.wire;

import com.google.protobuf.MessageLite;
import java.net.ProtocolException;
import java.nio.ByteBuffer;
import org.jspecify.annotations.Nullable;

/** Gathers messages that each follow their length, from bytes that come in pieces of any size. */
public final class Prefixed {
  private final int maxBytes;
  private final ByteBuffer length = ByteBuffer.allocate(Integer.BYTES);
  private @Nullable ByteBuffer message;

  public Prefixed(int maxBytes) {
    this.maxBytes = maxBytes;
  }

  public static ByteBuffer encode(MessageLite message) {
    byte[] encoded = message.toByteArray();
    return ByteBuffer.allocate(Integer.BYTES + encoded.length)
        .putInt(encoded.length)
        .put(encoded)
        .flip();
  }

  /** Takes bytes as far as the end of one message. Returns it, or null if they ran out first. */
  public byte @Nullable [] read(ByteBuffer bytes) throws ProtocolException {
    ByteBuffer into = message;
    if (into == null) {
      if (!fill(length, bytes)) {
        return null;
      }
      int count = length.clear().getInt(0);
      if (count < 0 || count > maxBytes) {
        throw new ProtocolException("a message cannot be " + count + " bytes long");
      }
      into = ByteBuffer.allocate(count);
    }
    boolean whole = fill(into, bytes);
    message = whole ? null : into;
    return whole ? into.array() : null;
  }

  @SuppressWarnings("ByteBufferBackingArray") // Both kinds of buffer are allocated here.
  private static boolean fill(ByteBuffer into, ByteBuffer from) {
    int count = Math.min(into.remaining(), from.remaining());
    from.get(into.array(), into.position(), count);
    return !into.position(into.position() + count).hasRemaining();
  }
}
