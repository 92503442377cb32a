package spacefs.rpc.tls;

import io.grpc.netty.shaded.io.netty.buffer.ByteBuf;
import io.grpc.netty.shaded.io.netty.channel.ChannelHandlerContext;
import io.grpc.netty.shaded.io.netty.channel.ChannelOutboundHandlerAdapter;
import io.grpc.netty.shaded.io.netty.channel.ChannelPromise;
import io.grpc.netty.shaded.io.netty.util.concurrent.PromiseNotifier;
import org.jspecify.annotations.Nullable;

/**
 * Joins small writes on their way to TLS, which can then encrypt each buffer as it comes. Left to
 * do the joining itself, TLS also cuts large buffers up, and gives every record a buffer, a promise
 * and a place in the socket's queue.
 */
@SuppressWarnings("FutureReturnValueIgnored")
final class SmallWrites extends ChannelOutboundHandlerAdapter {
  private static final int RECORD_BYTES = 16 << 10;

  /** The promise is its own, since HTTP/2 gives several writes one that waits for them all. */
  private record Joined(ByteBuf bytes, ChannelPromise written) {}

  private @Nullable Joined joined;
  private boolean unflushed = true;

  @Override
  public void write(ChannelHandlerContext next, Object message, ChannelPromise written) {
    unflushed = true;
    if (!(message instanceof ByteBuf bytes) || bytes.readableBytes() > RECORD_BYTES / 2) {
      pass(next);
      next.write(message, written);
      return;
    }
    if (joined != null && joined.bytes.writableBytes() < bytes.readableBytes()) {
      pass(next);
    }
    if (joined == null) {
      joined = new Joined(next.alloc().directBuffer(RECORD_BYTES), next.newPromise());
    }
    joined.written.addListener(new PromiseNotifier<>(false, written.unvoid()));
    joined.bytes.writeBytes(bytes);
    bytes.release();
  }

  /** HTTP/2 flushes after every read, and TLS would run its engine for nothing. */
  @Override
  public void flush(ChannelHandlerContext next) {
    if (unflushed) {
      unflushed = false;
      pass(next);
      next.flush();
    }
  }

  @Override
  public void close(ChannelHandlerContext next, ChannelPromise closed) {
    pass(next);
    next.close(closed);
  }

  @Override
  public void handlerRemoved(ChannelHandlerContext next) {
    pass(next);
  }

  private void pass(ChannelHandlerContext next) {
    Joined passed = joined;
    if (passed != null) {
      joined = null;
      next.write(passed.bytes, passed.written);
    }
  }
}
