package spacefs.rpc.tls;

import io.grpc.netty.shaded.io.netty.buffer.ByteBuf;
import io.grpc.netty.shaded.io.netty.buffer.Unpooled;
import io.grpc.netty.shaded.io.netty.channel.Channel;
import io.grpc.netty.shaded.io.netty.channel.ChannelDuplexHandler;
import io.grpc.netty.shaded.io.netty.channel.ChannelHandlerContext;
import io.grpc.netty.shaded.io.netty.channel.ChannelInboundHandlerAdapter;
import io.grpc.netty.shaded.io.netty.channel.ChannelPromise;
import io.grpc.netty.shaded.io.netty.channel.EventLoopGroup;
import io.grpc.netty.shaded.io.netty.channel.group.ChannelGroup;
import io.grpc.netty.shaded.io.netty.channel.group.DefaultChannelGroup;
import java.time.Duration;
import java.util.concurrent.TimeUnit;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;

/**
 * Lets data connections share a port with gRPC. It sits on the listening socket and waits for each
 * connection's first byte: a data connection sends {@link #GREETING} before its handshake, and gRPC
 * gets whatever else comes.
 */
@SuppressWarnings("FutureReturnValueIgnored")
public final class PortMultiplexer extends ChannelDuplexHandler {
  /** No TLS record begins with it. */
  public static final byte GREETING = 'B';

  private static final Duration TIMEOUT = Duration.ofSeconds(30);

  private final EventLoopGroup loops;
  private final Consumer<Channel> tuning;
  private final Consumer<Channel> onLine;

  /** The connections that gRPC does not know of, and so would not close. */
  private final ChannelGroup own;

  /** {@code tuning} gets every connection before its first read, which fixes the sizes of all. */
  public PortMultiplexer(EventLoopGroup loops, Consumer<Channel> tuning, Consumer<Channel> onLine) {
    this.loops = loops;
    this.tuning = tuning;
    this.onLine = onLine;
    own = new DefaultChannelGroup(loops.next(), true);
  }

  @Override
  public void channelRead(ChannelHandlerContext listener, Object accepted) {
    Channel socket = (Channel) accepted;
    tuning.accept(socket);
    socket.pipeline().addLast(new Caller(listener));
    // On the listener's own loop, where gRPC will add its handlers. From any other, Netty would add
    // them later, and perhaps only after the first bytes had gone by.
    listener.channel().eventLoop().register(socket);
    own.add(socket);
  }

  @Override
  public void close(ChannelHandlerContext listener, ChannelPromise closed) {
    own.forEach(TlsDataConnection::abort);
    own.close().addListener(done -> listener.close(closed));
  }

  /** A connection that has yet to say what it is, or is on its way to a loop of its own. */
  private final class Caller extends ChannelInboundHandlerAdapter {
    private final ChannelHandlerContext listener;

    private @Nullable ByteBuf held;
    private boolean isLine;

    Caller(ChannelHandlerContext listener) {
      this.listener = listener;
    }

    @Override
    public void channelActive(ChannelHandlerContext socket) {
      Runnable giveUp =
          () -> {
            if (!socket.isRemoved()) {
              socket.close();
            }
          };
      socket.executor().schedule(giveUp, TIMEOUT.toMillis(), TimeUnit.MILLISECONDS);
    }

    @Override
    public void channelRead(ChannelHandlerContext socket, Object message) {
      ByteBuf bytes = (ByteBuf) message;
      if (held == null) {
        held = Unpooled.buffer();
        isLine = bytes.getByte(bytes.readerIndex()) == GREETING;
        bytes.skipBytes(isLine ? 1 : 0);
        socket.channel().config().setAutoRead(false);
        socket.deregister().addListener(done -> passOn(socket.channel()));
      }
      held.writeBytes(bytes);
      bytes.release();
    }

    @Override
    public void channelRegistered(ChannelHandlerContext socket) {
      socket.fireChannelRegistered();
      // gRPC fires the event anew from within that call, once its handlers are in place.
      if (held == null || socket.isRemoved()) {
        return;
      }
      if (isLine) {
        onLine.accept(socket.channel());
      } else {
        own.remove(socket.channel());
      }
      socket.pipeline().remove(this).fireChannelRead(held).fireChannelReadComplete();
      socket.channel().config().setAutoRead(true);
    }

    @Override
    public void exceptionCaught(ChannelHandlerContext socket, Throwable cause) {
      socket.close();
    }

    private void passOn(Channel socket) {
      if (!socket.isOpen()) {
        return;
      }
      if (isLine) {
        loops.register(socket);
      } else {
        listener.fireChannelRead(socket);
      }
    }
  }
}
