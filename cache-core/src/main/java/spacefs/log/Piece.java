package spacefs.log;

import java.nio.ByteBuffer;

/** Logged bytes and where in their file they go. */
public record Piece(long offset, ByteBuffer data) {
  public long end() {
    return offset + data.remaining();
  }
}
