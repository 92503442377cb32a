package spacefs.rpc;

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
 * Lets lines share a port with gRPC. It sits on the listening socket and waits for each
 * connection's first byte: a line sends {@link #GREETING} before its handshake, and gRPC gets
 * whatever else comes.
 */
@SuppressWarnings("FutureReturnValueIgnored")
final class Switchboard extends ChannelDuplexHandler {
  /** No TLS record begins with it. */
  static final byte GREETING = 'B';

  private static final Duration PATIENCE = Duration.ofSeconds(30);

  private final EventLoopGroup loops;
  private final Consumer<Channel> onLine;

  /** The connections that gRPC does not know of, and so would not close. */
  private final ChannelGroup own;

  Switchboard(EventLoopGroup loops, Consumer<Channel> onLine) {
    this.loops = loops;
    this.onLine = onLine;
    own = new DefaultChannelGroup(loops.next(), true);
  }

  @Override
  public void channelRead(ChannelHandlerContext listener, Object accepted) {
    Channel socket = (Channel) accepted;
    socket.pipeline().addLast(new Caller(listener));
    loops.register(socket).addListener(done -> own.add(socket));
  }

  @Override
  public void close(ChannelHandlerContext listener, ChannelPromise closed) {
    own.close().addListener(done -> listener.close(closed));
  }

  /** A connection that has yet to say what it is, or is on its way to gRPC. */
  private final class Caller extends ChannelInboundHandlerAdapter {
    private final ChannelHandlerContext listener;

    /** What has been read of a connection for gRPC. */
    private @Nullable ByteBuf held;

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
      socket.executor().schedule(giveUp, PATIENCE.toMillis(), TimeUnit.MILLISECONDS);
    }

    @Override
    public void channelRead(ChannelHandlerContext socket, Object message) {
      ByteBuf bytes = (ByteBuf) message;
      if (held == null && bytes.getByte(bytes.readerIndex()) == GREETING) {
        onLine.accept(socket.channel());
        leave(socket, bytes.skipBytes(1));
        return;
      }
      if (held == null) {
        held = Unpooled.buffer();
        socket.channel().config().setAutoRead(false);
        // gRPC registers the connection itself.
        socket.deregister().addListener(done -> listener.fireChannelRead(socket.channel()));
      }
      held.writeBytes(bytes);
      bytes.release();
    }

    @Override
    public void channelRegistered(ChannelHandlerContext socket) {
      socket.fireChannelRegistered();
      // gRPC fires the event anew from within that call, once its handlers are in place.
      if (held != null && !socket.isRemoved()) {
        own.remove(socket.channel());
        leave(socket, held);
        socket.channel().config().setAutoRead(true);
      }
    }

    @Override
    public void exceptionCaught(ChannelHandlerContext socket, Throwable cause) {
      socket.close();
    }

    private void leave(ChannelHandlerContext socket, ByteBuf read) {
      socket.pipeline().remove(this).fireChannelRead(read).fireChannelReadComplete();
    }
  }
}
