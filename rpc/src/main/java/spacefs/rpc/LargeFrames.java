package spacefs.rpc;

import io.grpc.netty.shaded.io.netty.channel.ChannelHandlerContext;
import io.grpc.netty.shaded.io.netty.channel.ChannelInboundHandlerAdapter;
import io.grpc.netty.shaded.io.netty.handler.codec.ByteToMessageDecoder;
import io.grpc.netty.shaded.io.netty.handler.codec.http2.Http2ConnectionHandler;
import io.grpc.netty.shaded.io.netty.handler.codec.http2.Http2Settings;

/**
 * Asks the other side for HTTP/2 frames of several TLS records each, for which gRPC has no setting.
 *
 * <p>The default frame is nine bytes longer than a TLS record, so the sender copies every frame to
 * cut it into records, and the receiver copies every record to join the frame again. With large
 * frames most records are slices of the block, and the receiver chains them without a copy.
 */
final class LargeFrames extends ChannelInboundHandlerAdapter {
  private static final int FRAME_BYTES = 128 << 10;

  /** gRPC adds its HTTP/2 handler only once the TLS handshake is over. */
  @Override
  @SuppressWarnings("FutureReturnValueIgnored")
  public void channelReadComplete(ChannelHandlerContext socket) {
    socket.fireChannelReadComplete();
    ChannelHandlerContext place = socket.pipeline().context(Http2ConnectionHandler.class);
    if (place != null && place.handler() instanceof Http2ConnectionHandler http2) {
      socket.pipeline().remove(this);
      http2.setCumulator(ByteToMessageDecoder.COMPOSITE_CUMULATOR);
      http2
          .encoder()
          .writeSettings(place, new Http2Settings().maxFrameSize(FRAME_BYTES), place.newPromise());
      http2.flush(place);
    }
  }
}
