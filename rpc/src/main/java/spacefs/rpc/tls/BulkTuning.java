package spacefs.rpc.tls;

import static java.util.Objects.requireNonNull;

import io.grpc.netty.shaded.io.netty.channel.Channel;
import io.grpc.netty.shaded.io.netty.channel.ChannelHandlerContext;
import io.grpc.netty.shaded.io.netty.channel.ChannelInboundHandlerAdapter;
import io.grpc.netty.shaded.io.netty.handler.codec.ByteToMessageDecoder;
import io.grpc.netty.shaded.io.netty.handler.codec.http2.Http2ConnectionHandler;
import io.grpc.netty.shaded.io.netty.handler.codec.http2.Http2Settings;
import io.grpc.netty.shaded.io.netty.handler.ssl.SslHandler;
import java.time.Duration;

/**
 * Has a destage's bytes cross gRPC's layers in large pieces, for which it has no settings.
 *
 * <p>The default HTTP/2 frame is nine bytes longer than a TLS record, so the sender copies every
 * frame to cut it into records, and the receiver copies every record to join the frame again. Here
 * a frame holds two blocks, it is encrypted in one call, and the receiver chains what it has
 * decrypted without a copy. A {@link Keepalive} that allows for such frames goes with them.
 */
public final class BulkTuning extends ChannelInboundHandlerAdapter {
  private static final int FRAME_BYTES = 512 << 10;

  /** For a listening socket: tunes each connection that it accepts. */
  public static final class OnAccept extends ChannelInboundHandlerAdapter {
    private final Duration keepaliveTick;

    public OnAccept(Duration keepaliveTick) {
      this.keepaliveTick = keepaliveTick;
    }

    @Override
    public void channelRead(ChannelHandlerContext listener, Object accepted) {
      ((Channel) accepted).pipeline().addLast(new BulkTuning(keepaliveTick));
      listener.fireChannelRead(accepted);
    }
  }

  private final Duration keepaliveTick;

  public BulkTuning(Duration keepaliveTick) {
    this.keepaliveTick = keepaliveTick;
  }

  /** gRPC adds its HTTP/2 handler only once the TLS handshake is over. */
  @Override
  @SuppressWarnings("FutureReturnValueIgnored")
  public void channelReadComplete(ChannelHandlerContext socket) {
    socket.fireChannelReadComplete();
    ChannelHandlerContext place = socket.pipeline().context(Http2ConnectionHandler.class);
    if (place != null && place.handler() instanceof Http2ConnectionHandler http2) {
      socket.pipeline().remove(this).addBefore(place.name(), null, new SmallWrites());
      requireNonNull(socket.pipeline().get(SslHandler.class)).setWrapDataSize(0);
      http2.setCumulator(ByteToMessageDecoder.COMPOSITE_CUMULATOR);
      http2
          .encoder()
          .writeSettings(place, new Http2Settings().maxFrameSize(FRAME_BYTES), place.newPromise());
      http2.flush(place);
      Keepalive.watch(place, http2, keepaliveTick);
    }
  }
}
