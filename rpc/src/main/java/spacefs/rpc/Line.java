package spacefs.rpc;

import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.List;
import spacefs.core.BlockKey;

/**
 * One end of a data connection, which carries fetches and blocks: an ordered stream of bytes each
 * way. gRPC would copy each block twice more, and spend as much on a small block's way through
 * HTTP/2 as on the block. No method blocks or calls the listener, and any thread may call them.
 */
public interface Line {
  /** A data connection that has this much to send is not ready. */
  int UNSENT_BYTES = 4 * BlockKey.BLOCK_BYTES;

  /** Bytes to send, which must stay as they are until {@code release} has run. */
  record Message(List<ByteBuffer> parts, Runnable release) {
    public int sizeBytes() {
      int total = 0;
      for (ByteBuffer part : parts) {
        total += part.remaining();
      }
      return total;
    }
  }

  /** Is called on the network's threads, one call at a time. */
  interface Listener {
    /**
     * Takes all the bytes, which are good only during the call. A failure closes the data
     * connection.
     */
    void onBytes(ByteBuffer bytes) throws IOException;

    /** The data connection is ready again. */
    default void onReady() {}

    /** The last call, whichever end has closed the data connection. */
    void onClose(IOException cause);
  }

  /** Takes the data connections that members of the cluster open. */
  interface Acceptor {
    Listener accept(Line line);
  }

  /** Sends the message, or drops it if the data connection has closed. */
  void send(Message message);

  /** Whether the network keeps up with what has been sent. */
  boolean isReady();

  /** Stops or goes on taking bytes from the other end. Some may still come after a stop. */
  void setReading(boolean reading);

  /** Drops whatever is unsent. */
  void close();
}
