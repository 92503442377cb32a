package spacefs.rpc.tls;

import io.grpc.netty.shaded.io.netty.buffer.ByteBuf;
import io.grpc.netty.shaded.io.netty.channel.Channel;
import io.grpc.netty.shaded.io.netty.channel.ChannelDuplexHandler;
import io.grpc.netty.shaded.io.netty.channel.ChannelHandlerContext;
import io.grpc.netty.shaded.io.netty.channel.ChannelPromise;

/**
 * Ends an accepted connection before its TLS keys have encrypted too much, so that the other end
 * connects again and gets new ones. Netty has no way to ask for a TLS key update.
 *
 * <p>At the limit, gRPC lets its running calls finish while new ones take a new connection. A
 * stream that never ends is cut off a quarter later.
 */
@SuppressWarnings("FutureReturnValueIgnored")
public final class KeyUsageLimit extends ChannelDuplexHandler {
  /** With the extra quarter, this is under the 2^24.5 full records that TLS 1.3 allows AES-GCM. */
  public static final long BYTES = 256L << 30;

  private final long limitBytes;
  private long usedBytes;

  public KeyUsageLimit(long limitBytes) {
    this.limitBytes = limitBytes;
  }

  @Override
  public void channelRead(ChannelHandlerContext next, Object message) {
    count(next.channel(), message);
    next.fireChannelRead(message);
  }

  @Override
  public void write(ChannelHandlerContext next, Object message, ChannelPromise written) {
    count(next.channel(), message);
    next.write(message, written);
  }

  private void count(Channel socket, Object message) {
    long before = usedBytes;
    usedBytes += message instanceof ByteBuf bytes ? bytes.readableBytes() : 0;
    long lastBytes = limitBytes + limitBytes / 4;
    if (before < lastBytes && usedBytes >= lastBytes) {
      socket.eventLoop().execute(() -> TlsDataConnection.abort(socket));
    } else if (before < limitBytes && usedBytes >= limitBytes) {
      socket.eventLoop().execute(socket::close);
    }
  }
}
