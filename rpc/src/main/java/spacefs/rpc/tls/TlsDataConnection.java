package spacefs.rpc.tls;

import static java.util.Objects.requireNonNull;

import io.grpc.netty.shaded.io.netty.buffer.ByteBuf;
import io.grpc.netty.shaded.io.netty.buffer.Unpooled;
import io.grpc.netty.shaded.io.netty.buffer.UnpooledByteBufAllocator;
import io.grpc.netty.shaded.io.netty.buffer.UnpooledDirectByteBuf;
import io.grpc.netty.shaded.io.netty.channel.Channel;
import io.grpc.netty.shaded.io.netty.channel.ChannelHandlerContext;
import io.grpc.netty.shaded.io.netty.channel.ChannelInboundHandlerAdapter;
import io.grpc.netty.shaded.io.netty.channel.EventLoop;
import io.grpc.netty.shaded.io.netty.handler.codec.DecoderException;
import io.grpc.netty.shaded.io.netty.handler.ssl.SslHandler;
import io.grpc.netty.shaded.io.netty.handler.ssl.SslHandshakeCompletionEvent;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.List;
import java.util.Queue;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.Predicate;
import javax.net.ssl.SSLException;
import javax.net.ssl.SSLSession;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import spacefs.rpc.Line;

/**
 * A data connection over TLS. Blocks are encrypted from where they lie. Other threads only add to
 * the queue and the count; all else belongs to the socket's event loop.
 */
@SuppressWarnings("FutureReturnValueIgnored")
public final class TlsDataConnection extends ChannelInboundHandlerAdapter implements Line {
  private static final Logger log = LoggerFactory.getLogger(TlsDataConnection.class);

  final EventLoop loop;
  private final Predicate<SSLSession> trusted;
  private final Acceptor acceptor;
  private final Queue<Message> queued = new ConcurrentLinkedQueue<>();
  private final AtomicInteger unsentBytes = new AtomicInteger();
  private final AtomicBoolean writeQueued = new AtomicBoolean();
  private @Nullable Channel socket;
  private @Nullable Listener listener;
  private boolean secured;
  private boolean closed;

  /** For the end that accepts. Nobody hears of it unless the other end proves to be trusted. */
  public TlsDataConnection(EventLoop loop, Predicate<SSLSession> trusted, Acceptor acceptor) {
    this.loop = loop;
    this.trusted = trusted;
    this.acceptor = acceptor;
  }

  /** For the end that dials. */
  public TlsDataConnection(EventLoop loop, Predicate<SSLSession> trusted, Listener listener) {
    this(loop, trusted, (Acceptor) line -> listener);
    this.listener = listener;
  }

  /** Closes a socket below TLS and HTTP/2, which would both wait for the other end. */
  public static void abort(Channel socket) {
    ChannelHandlerContext first = socket.pipeline().firstContext();
    if (first != null) {
      first.close();
    }
  }

  /** Begins the handshake on a connected socket of this data connection's loop. */
  public void attach(Channel connected, SslHandler tls) {
    if (closed) {
      connected.close();
      return;
    }
    socket = connected;
    tls.setWrapDataSize(0);
    connected.pipeline().addLast(tls, new SmallWrites(), this);
    connected.closeFuture().addListener(done -> close());
  }

  @Override
  public void send(Message message) {
    unsentBytes.addAndGet(message.sizeBytes());
    queued.add(message);
    if (loop.inEventLoop()) {
      write();
    } else if (!writeQueued.getAndSet(true)) {
      loop.execute(this::write);
    }
  }

  @Override
  public boolean isReady() {
    return unsentBytes.get() < UNSENT_BYTES;
  }

  @Override
  public void setReading(boolean reading) {
    loop.execute(
        () -> {
          if (socket != null) {
            socket.config().setAutoRead(reading);
          }
        });
  }

  @Override
  public void close() {
    fail(new IOException("the connection closed"));
  }

  /** Later, since the caller may be in the midst of a call to the listener. */
  void fail(IOException cause) {
    loop.execute(() -> end(cause));
  }

  @Override
  public void userEventTriggered(ChannelHandlerContext context, Object event) {
    if (!(event instanceof SslHandshakeCompletionEvent handshake) || closed) {
      return;
    }
    SslHandler tls = context.pipeline().get(SslHandler.class);
    if (!handshake.isSuccess()) {
      fail(new SSLException(handshake.cause()));
    } else if (!trusted.test(requireNonNull(tls).engine().getSession())) {
      fail(new SSLException("retired key"));
    } else {
      secured = true;
      listener = acceptor.accept(this);
      loop.execute(this::write);
    }
  }

  @Override
  public void channelRead(ChannelHandlerContext context, Object message) {
    ByteBuf bytes = (ByteBuf) message;
    try {
      if (secured) {
        requireNonNull(listener).onBytes(bytes.nioBuffer());
      }
    } catch (IOException e) {
      end(e);
    } finally {
      bytes.release();
    }
  }

  @Override
  public void exceptionCaught(ChannelHandlerContext context, Throwable cause) {
    if (!(cause instanceof IOException || cause instanceof DecoderException)) {
      log.error("Closing a connection for blocks", cause);
    }
    secured = false;
    fail(new IOException(cause.getMessage(), cause));
  }

  private void end(IOException cause) {
    if (closed) {
      return;
    }
    closed = true;
    secured = false;
    if (socket != null) {
      abort(socket);
    }
    write();
    if (listener != null) {
      listener.onClose(cause);
    }
  }

  private void write() {
    writeQueued.set(false);
    while ((secured || closed) && !queued.isEmpty()) {
      Message message = queued.remove();
      if (closed) {
        message.release().run();
      } else {
        write(requireNonNull(socket), message);
      }
    }
  }

  private void write(Channel to, Message message) {
    int sizeBytes = message.sizeBytes();
    List<ByteBuffer> parts = message.parts();
    Loan loan = new Loan(message);
    for (int i = 0; i < parts.size() - 1; i++) {
      to.write(loan.of(parts.get(i)), to.voidPromise());
    }
    to.writeAndFlush(loan.of(parts.get(parts.size() - 1))).addListener(done -> sent(sizeBytes));
  }

  private void sent(int sizeBytes) {
    int left = unsentBytes.addAndGet(-sizeBytes);
    if (left < UNSENT_BYTES && left + sizeBytes >= UNSENT_BYTES) {
      loop.execute(
          () -> {
            if (secured) {
              requireNonNull(listener).onReady();
            }
          });
    }
  }

  /** Lends Netty a message's memory, and releases the message when Netty has let go of it all. */
  private static final class Loan {
    private final Message message;
    private int unreturned;

    Loan(Message message) {
      this.message = message;
      unreturned = message.parts().size();
    }

    ByteBuf of(ByteBuffer part) {
      if (!part.isDirect()) {
        ByteBuf copy = Unpooled.copiedBuffer(part);
        returned();
        return copy;
      }
      return new UnpooledDirectByteBuf(UnpooledByteBufAllocator.DEFAULT, part, part.remaining()) {
        @Override
        protected void deallocate() {
          super.deallocate();
          returned();
        }
      };
    }

    private void returned() {
      if (--unreturned == 0) {
        message.release().run();
      }
    }
  }
}
