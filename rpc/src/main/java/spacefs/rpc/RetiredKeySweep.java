package spacefs.rpc;

import io.grpc.netty.shaded.io.netty.channel.Channel;
import io.grpc.netty.shaded.io.netty.channel.ChannelHandlerContext;
import io.grpc.netty.shaded.io.netty.channel.ChannelInboundHandlerAdapter;
import io.grpc.netty.shaded.io.netty.handler.ssl.SslHandler;
import java.util.concurrent.TimeUnit;
import spacefs.rpc.tls.TlsDataConnection;

/**
 * Sits on a listening socket and closes the connections whose key is no longer trusted. Members
 * reconnect with the new key; whoever has only the old one is out.
 */
@SuppressWarnings("FutureReturnValueIgnored")
final class RetiredKeySweep extends ChannelInboundHandlerAdapter {
  private static final long PAUSE_SECONDS = 2;

  private final KeyRing keys;

  RetiredKeySweep(KeyRing keys) {
    this.keys = keys;
  }

  @Override
  public void channelRead(ChannelHandlerContext listener, Object accepted) {
    listener.fireChannelRead(accepted);
    checkLater(listener, (Channel) accepted);
  }

  private void checkLater(ChannelHandlerContext listener, Channel connection) {
    Runnable check =
        () -> {
          if (isRetired(connection)) {
            TlsDataConnection.abort(connection);
          } else if (connection.isOpen()) {
            checkLater(listener, connection);
          }
        };
    listener.executor().schedule(check, PAUSE_SECONDS, TimeUnit.SECONDS);
  }

  private boolean isRetired(Channel connection) {
    SslHandler tls = connection.pipeline().get(SslHandler.class);
    return tls != null
        && tls.handshakeFuture().isSuccess()
        && !keys.trusts(tls.engine().getSession());
  }
}
