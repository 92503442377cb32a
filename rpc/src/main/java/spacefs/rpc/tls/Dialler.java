package spacefs.rpc.tls;

import com.google.common.net.HostAndPort;
import com.google.common.net.InetAddresses;
import io.grpc.netty.shaded.io.netty.buffer.Unpooled;
import io.grpc.netty.shaded.io.netty.channel.Channel;
import io.grpc.netty.shaded.io.netty.channel.ChannelException;
import io.grpc.netty.shaded.io.netty.channel.epoll.EpollSocketChannel;
import java.io.IOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.UnknownHostException;
import java.util.List;
import java.util.function.Consumer;
import spacefs.core.Threads;

/** Connects one data connection, to the first of its host's addresses that answers. */
@SuppressWarnings("FutureReturnValueIgnored")
public final class Dialler {
  private final HostAndPort address;
  private final TlsDataConnection line;
  private final Consumer<Channel> tuning;
  private final Consumer<Channel> onConnected;

  public Dialler(
      HostAndPort address,
      TlsDataConnection line,
      Consumer<Channel> tuning,
      Consumer<Channel> onConnected) {
    this.address = address;
    this.line = line;
    this.tuning = tuning;
    this.onConnected = onConnected;
  }

  public void start() {
    if (InetAddresses.isInetAddress(address.getHost())) {
      resolve();
    } else {
      Threads.each("resolve").execute(this::resolve);
    }
  }

  private void resolve() {
    try {
      List<InetAddress> hosts = List.of(InetAddress.getAllByName(address.getHost()));
      line.loop.execute(() -> connect(hosts));
    } catch (UnknownHostException e) {
      line.fail(e);
    }
  }

  private void connect(List<InetAddress> hosts) {
    Channel socket;
    try {
      socket = new EpollSocketChannel();
    } catch (ChannelException e) {
      line.fail(new IOException("no socket can be had", e));
      return;
    }
    tuning.accept(socket);
    line.loop.register(socket);
    socket
        .connect(new InetSocketAddress(hosts.get(0), address.getPort()))
        .addListener(
            done -> {
              if (done.isSuccess()) {
                socket.writeAndFlush(Unpooled.wrappedBuffer(new byte[] {PortMultiplexer.GREETING}));
                onConnected.accept(socket);
                return;
              }
              socket.close();
              if (hosts.size() > 1) {
                connect(hosts.subList(1, hosts.size()));
              } else {
                line.fail(new IOException(done.cause().getMessage(), done.cause()));
              }
            });
  }
}
