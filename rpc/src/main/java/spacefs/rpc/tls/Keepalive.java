package spacefs.rpc.tls;

import io.grpc.netty.shaded.io.netty.buffer.ByteBuf;
import io.grpc.netty.shaded.io.netty.channel.ChannelHandlerContext;
import io.grpc.netty.shaded.io.netty.channel.ChannelInboundHandlerAdapter;
import io.grpc.netty.shaded.io.netty.handler.codec.http2.Http2ConnectionHandler;
import io.grpc.netty.shaded.io.netty.handler.codec.http2.Http2Settings;
import java.time.Duration;
import java.util.concurrent.Future;
import java.util.concurrent.TimeUnit;

/**
 * Ends a gRPC connection whose other end has frozen or gone.
 *
 * <p>gRPC's own keepalive wants a ping answered in time, and on a slow link the ping or its answer
 * waits behind megabytes of a destage. Here any byte from the socket is a sign of life, and the end
 * that receives bulk data sends signs of its own, in the direction that is free. Time is counted in
 * ticks, so that a pause of this process is not held against the other.
 */
@SuppressWarnings("FutureReturnValueIgnored")
final class Keepalive extends ChannelInboundHandlerAdapter {
  private static final int PROBE_AFTER_TICKS = 5;
  private static final int SERVER_TIMEOUT_TICKS = 10;
  private static final int CLIENT_TIMEOUT_TICKS = 15;
  private static final int HEARTBEAT_TICKS = 2;

  /** More than probes, renewals and their answers come to between two heartbeats. */
  private static final int BULK_BYTES = 4096;

  /** The payload whose answer gRPC's server expects, and does not warn of. */
  private static final long KEEPALIVE_PING = 0xDEAD;

  private final ChannelHandlerContext place;
  private final Http2ConnectionHandler http2;
  private long ticks;
  private int silentTicks;
  private long bytesSinceHeartbeat;

  private Keepalive(ChannelHandlerContext place, Http2ConnectionHandler http2) {
    this.place = place;
    this.http2 = http2;
  }

  /** {@code place} is that of gRPC's handler. */
  static void watch(ChannelHandlerContext place, Http2ConnectionHandler http2, Duration tick) {
    Keepalive keepalive = new Keepalive(place, http2);
    place.pipeline().addFirst(keepalive);
    Future<?> timer =
        place
            .executor()
            .scheduleWithFixedDelay(
                keepalive::tick, tick.toNanos(), tick.toNanos(), TimeUnit.NANOSECONDS);
    place.channel().closeFuture().addListener(closed -> timer.cancel(false));
  }

  @Override
  public void channelRead(ChannelHandlerContext next, Object message) {
    silentTicks = 0;
    bytesSinceHeartbeat += ((ByteBuf) message).readableBytes();
    next.fireChannelRead(message);
  }

  private void tick() {
    boolean heartbeat = false;
    if (++ticks % HEARTBEAT_TICKS == 0) {
      heartbeat = bytesSinceHeartbeat >= BULK_BYTES;
      bytesSinceHeartbeat = 0;
    }
    boolean server = http2.connection().isServer();
    if (++silentTicks > (server ? SERVER_TIMEOUT_TICKS : CLIENT_TIMEOUT_TICKS)) {
      TlsDataConnection.abort(place.channel());
    } else if (heartbeat || silentTicks == PROBE_AFTER_TICKS) {
      // Either frame gets an answer. A ping also satisfies the gRPC keepalive of an older node, but
      // gRPC's client warns of an answer to a ping that it did not send itself.
      if (server) {
        http2.encoder().writePing(place, false, KEEPALIVE_PING, place.newPromise());
      } else {
        http2.encoder().writeSettings(place, new Http2Settings(), place.newPromise());
      }
      http2.flush(place);
    }
  }
}
