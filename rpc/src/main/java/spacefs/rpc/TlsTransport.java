package spacefs.rpc;

import static java.util.Objects.requireNonNull;

import com.google.common.base.Throwables;
import com.google.common.net.HostAndPort;
import io.grpc.Attributes;
import io.grpc.ConnectivityState;
import io.grpc.Grpc;
import io.grpc.ManagedChannel;
import io.grpc.Server;
import io.grpc.ServerServiceDefinition;
import io.grpc.ServerTransportFilter;
import io.grpc.Status;
import io.grpc.netty.shaded.io.grpc.netty.GrpcSslContexts;
import io.grpc.netty.shaded.io.grpc.netty.NettyChannelBuilder;
import io.grpc.netty.shaded.io.grpc.netty.NettyServerBuilder;
import io.grpc.netty.shaded.io.netty.buffer.PooledByteBufAllocator;
import io.grpc.netty.shaded.io.netty.channel.AdaptiveRecvByteBufAllocator;
import io.grpc.netty.shaded.io.netty.channel.Channel;
import io.grpc.netty.shaded.io.netty.channel.ChannelConfig;
import io.grpc.netty.shaded.io.netty.channel.ChannelOption;
import io.grpc.netty.shaded.io.netty.channel.EventLoopGroup;
import io.grpc.netty.shaded.io.netty.channel.MultiThreadIoEventLoopGroup;
import io.grpc.netty.shaded.io.netty.channel.ServerChannel;
import io.grpc.netty.shaded.io.netty.channel.WriteBufferWaterMark;
import io.grpc.netty.shaded.io.netty.channel.epoll.EpollChannelOption;
import io.grpc.netty.shaded.io.netty.channel.epoll.EpollIoHandler;
import io.grpc.netty.shaded.io.netty.channel.epoll.EpollServerSocketChannel;
import io.grpc.netty.shaded.io.netty.channel.epoll.EpollSocketChannel;
import io.grpc.netty.shaded.io.netty.handler.ssl.ClientAuth;
import io.grpc.netty.shaded.io.netty.handler.ssl.OpenSslSessionContext;
import io.grpc.netty.shaded.io.netty.handler.ssl.SslContext;
import io.grpc.netty.shaded.io.netty.handler.ssl.SslContextBuilder;
import io.grpc.netty.shaded.io.netty.handler.ssl.SslProvider;
import io.grpc.netty.shaded.io.netty.util.concurrent.DefaultThreadFactory;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.Executor;
import java.util.concurrent.TimeUnit;
import javax.net.ssl.SSLException;
import spacefs.core.UserError;
import spacefs.rpc.tls.BatchingTls;
import spacefs.rpc.tls.BulkTuning;
import spacefs.rpc.tls.Dialler;
import spacefs.rpc.tls.KeyUsageLimit;
import spacefs.rpc.tls.PortMultiplexer;
import spacefs.rpc.tls.TlsDataConnection;

/** gRPC and data connections over TLS 1.3, where each side proves that it holds the cluster key. */
public final class TlsTransport implements Transport {
  private static final int WINDOW_BYTES = 16 << 20;

  private static final int STALL_MILLIS = 10_000;
  private static final int CONNECT_MILLIS = 3000;
  private static final int PROBE_AFTER_SECONDS = 5;
  private static final int UNACKNOWLEDGED_MILLIS = 5000;
  private static final long FIRST_RETRY_MILLIS = 100;
  private static final long LAST_RETRY_MILLIS = 1000;

  private static final int THREADS =
      Math.max(1, Math.min(8, Runtime.getRuntime().availableProcessors() / 2));
  private static final EventLoopGroup LOOPS =
      new MultiThreadIoEventLoopGroup(
          THREADS, new DefaultThreadFactory("net", true), EpollIoHandler.newFactory());

  /**
   * Netty frees a chunk as soon as it is empty, and zeroes the next. So one of 16 MiB is to hold
   * all that a busy connection has under way, and a small daemon can afford two of those.
   */
  private static final PooledByteBufAllocator BUFFERS =
      new PooledByteBufAllocator(true, 1, Math.min(2, THREADS), 8192, 11, 256, 64, false);

  private final KeyRing keys;
  private final SslContext clientTls;
  private final Duration keepaliveTick;
  private final long keyUsageBytes;

  /** Uses the key in {@code keyFile}, and follows later changes to the file. */
  public TlsTransport(Path keyFile) {
    this(keyFile, Duration.ofSeconds(1), KeyUsageLimit.BYTES);
  }

  TlsTransport(Path keyFile, Duration keepaliveTick, long keyUsageBytes) {
    this.keepaliveTick = keepaliveTick;
    this.keyUsageBytes = keyUsageBytes;
    keys = new KeyRing(keyFile);
    clientTls = build(SslContextBuilder.forClient().keyManager(keys));
    // A resumed session would go on showing the key from before a rotation.
    ((OpenSslSessionContext) clientTls.sessionContext()).setSessionCacheEnabled(false);
  }

  @Override
  public ManagedChannel connect(HostAndPort address) {
    NettyChannelBuilder builder =
        NettyChannelBuilder.forAddress(address.getHost(), address.getPort())
            .overrideAuthority("spacefs")
            .proxyDetector(target -> null)
            .disableServiceConfigLookUp()
            .disableRetry()
            .sslContext(clientTls)
            .eventLoopGroup(LOOPS)
            .channelFactory(this::connectingSocket)
            .directExecutor()
            .flowControlWindow(WINDOW_BYTES)
            .maxInboundMessageSize(MAX_MESSAGE_BYTES)
            // Keepalive finds a frozen process; TCP's own probes find a dead host first.
            .withOption(ChannelOption.SO_KEEPALIVE, true)
            .withOption(EpollChannelOption.TCP_USER_TIMEOUT, UNACKNOWLEDGED_MILLIS)
            .withOption(EpollChannelOption.TCP_KEEPIDLE, PROBE_AFTER_SECONDS)
            .withOption(EpollChannelOption.TCP_KEEPINTVL, 1)
            .withOption(ChannelOption.CONNECT_TIMEOUT_MILLIS, CONNECT_MILLIS)
            .withOption(ChannelOption.ALLOCATOR, BUFFERS)
            .withOption(ChannelOption.RECVBUF_ALLOCATOR, largeReads())
            .withOption(ChannelOption.WRITE_BUFFER_WATER_MARK, largeWrites());
    ManagedChannel channel = builder.build();
    hurryReconnects(channel, FIRST_RETRY_MILLIS);
    return channel;
  }

  @Override
  public Line dial(HostAndPort address, Line.Listener listener) {
    TlsDataConnection line = new TlsDataConnection(LOOPS.next(), keys::trusts, listener);
    new Dialler(
            address,
            line,
            TlsTransport::tune,
            socket -> line.attach(socket, clientTls.newHandler(BUFFERS)))
        .start();
    return line;
  }

  @Override
  public Server listen(
      HostAndPort address, List<ServerServiceDefinition> services, Line.Acceptor lines) {
    InetSocketAddress local = new InetSocketAddress(address.getHost(), address.getPort());
    if (local.isUnresolved()) {
      throw new UserError(
          "Cannot listen on "
              + address
              + " because the host name is unknown; give one of this machine's addresses.");
    }
    SslContext tls = build(SslContextBuilder.forServer(keys).clientAuth(ClientAuth.REQUIRE));
    try {
      return NettyServerBuilder.forAddress(local)
          .sslContext(tls)
          .addTransportFilter(new ResumptionCheck())
          .bossEventLoopGroup(LOOPS)
          .workerEventLoopGroup(LOOPS)
          .channelFactory(() -> listeningSocket(tls, lines))
          .directExecutor()
          .flowControlWindow(WINDOW_BYTES)
          .maxInboundMessageSize(MAX_MESSAGE_BYTES)
          // Older nodes send gRPC's own pings.
          .permitKeepAliveTime(1, TimeUnit.SECONDS)
          .permitKeepAliveWithoutCalls(true)
          .withOption(ChannelOption.SO_REUSEADDR, true)
          .withChildOption(ChannelOption.ALLOCATOR, BUFFERS)
          .withChildOption(ChannelOption.WRITE_BUFFER_WATER_MARK, largeWrites())
          .addServices(services)
          .build()
          .start();
    } catch (IOException e) {
      String cause =
          String.valueOf(Throwables.getRootCause(e).getMessage()).replaceFirst(".*: ", "");
      throw new UserError(
          "Cannot listen on " + address + " (" + cause + "); choose another address with --listen.",
          e);
    }
  }

  @Override
  public Executor threads() {
    return LOOPS;
  }

  private Channel connectingSocket() {
    Channel socket = new EpollSocketChannel();
    socket.pipeline().addLast(new BulkTuning(keepaliveTick));
    return socket;
  }

  private ServerChannel listeningSocket(SslContext tls, Line.Acceptor lines) {
    ServerChannel socket = new EpollServerSocketChannel();
    PortMultiplexer multiplexer =
        new PortMultiplexer(
            LOOPS,
            accepted -> {
              tune(accepted);
              accepted.pipeline().addLast(new KeyUsageLimit(keyUsageBytes));
            },
            accepted -> {
              // The kernel ends the connection of a node that has stopped reading, which frees
              // its blocks.
              accepted.config().setOption(EpollChannelOption.TCP_USER_TIMEOUT, STALL_MILLIS);
              new TlsDataConnection(accepted.eventLoop(), keys::trusts, lines)
                  .attach(accepted, tls.newHandler(BUFFERS));
            });
    socket
        .pipeline()
        .addLast(new RetiredKeySweep(keys), multiplexer, new BulkTuning.OnAccept(keepaliveTick));
    return socket;
  }

  private static void tune(Channel socket) {
    ChannelConfig config = socket.config();
    config.setAllocator(BUFFERS);
    config.setRecvByteBufAllocator(largeReads());
    config.setConnectTimeoutMillis(CONNECT_MILLIS);
    config.setOption(ChannelOption.SO_KEEPALIVE, true);
    config.setOption(EpollChannelOption.TCP_KEEPIDLE, PROBE_AFTER_SECONDS);
    config.setOption(EpollChannelOption.TCP_KEEPINTVL, 1);
  }

  private SslContext build(SslContextBuilder builder) {
    try {
      return new BatchingTls(
          GrpcSslContexts.configure(builder, SslProvider.OPENSSL)
              .trustManager(keys.new Trust())
              .protocols("TLSv1.3")
              .build());
    } catch (SSLException e) {
      throw new IllegalStateException("Cannot set up TLS", e);
    }
  }

  private static AdaptiveRecvByteBufAllocator largeReads() {
    return new AdaptiveRecvByteBufAllocator(1024, 16 << 10, 512 << 10);
  }

  /** HTTP/2 writes no more at a time than fits under the high mark, by default 64 KiB. */
  private static WriteBufferWaterMark largeWrites() {
    return new WriteBufferWaterMark(1 << 20, 2 << 20);
  }

  /** gRPC's own back-off grows to two minutes, far longer than a lease. */
  @SuppressWarnings("FutureReturnValueIgnored")
  private static void hurryReconnects(ManagedChannel channel, long pauseMillis) {
    ConnectivityState state = channel.getState(false);
    if (state == ConnectivityState.TRANSIENT_FAILURE) {
      Runnable retry =
          () -> {
            channel.resetConnectBackoff();
            hurryReconnects(channel, Math.min(2 * pauseMillis, LAST_RETRY_MILLIS));
          };
      LOOPS.schedule(retry, pauseMillis, TimeUnit.MILLISECONDS);
    } else if (state != ConnectivityState.SHUTDOWN) {
      long next = state == ConnectivityState.READY ? FIRST_RETRY_MILLIS : pauseMillis;
      channel.notifyWhenStateChanged(state, () -> hurryReconnects(channel, next));
    }
  }

  /** TLS skips the trust check for a resumed session, whose key may since have been retired. */
  private final class ResumptionCheck extends ServerTransportFilter {
    @Override
    public Attributes transportReady(Attributes connection) {
      if (!keys.trusts(requireNonNull(connection.get(Grpc.TRANSPORT_ATTR_SSL_SESSION)))) {
        throw Status.UNAUTHENTICATED.withDescription("retired key").asRuntimeException();
      }
      return connection;
    }
  }
}
