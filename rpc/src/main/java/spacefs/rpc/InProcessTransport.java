package spacefs.rpc;

import com.google.common.net.HostAndPort;
import io.grpc.ManagedChannel;
import io.grpc.Server;
import io.grpc.ServerServiceDefinition;
import io.grpc.inprocess.InProcessChannelBuilder;
import io.grpc.inprocess.InProcessServerBuilder;
import java.io.IOException;
import java.net.SocketAddress;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.UUID;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.Executor;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicInteger;
import spacefs.core.Threads;
import spacefs.core.UserError;

/**
 * Connects the parts of one process, with no key and no open port. Each instance is a network of
 * its own with one host, so only the port of an address matters.
 */
public final class InProcessTransport implements Transport {
  private static final int FIRST_FREE_PORT = 32768;

  private final String network = UUID.randomUUID().toString();
  private final AtomicInteger nextPort = new AtomicInteger(FIRST_FREE_PORT);
  private final Map<Integer, Numbered> servers = new ConcurrentHashMap<>();
  private final Executor threads = Threads.pool("net", Runtime.getRuntime().availableProcessors());

  @Override
  public ManagedChannel connect(HostAndPort address) {
    return InProcessChannelBuilder.forName(name(address.getPort())).disableRetry().build();
  }

  @Override
  public Line dial(HostAndPort address, Line.Listener listener) {
    InProcessDataConnection line = new InProcessDataConnection(threads);
    line.near.listen(listener);
    Numbered server = servers.get(address.getPort());
    if (server == null || !server.accept(line)) {
      line.near.close();
    }
    return line.near;
  }

  @Override
  public Server listen(
      HostAndPort address, List<ServerServiceDefinition> services, Line.Acceptor lines) {
    int port = address.getPort() == 0 ? nextPort.getAndIncrement() : address.getPort();
    try {
      Numbered server =
          new Numbered(
              InProcessServerBuilder.forName(name(port)).addServices(services).build().start(),
              port,
              lines);
      servers.put(port, server);
      return server;
    } catch (IOException e) {
      throw new UserError("Port " + port + " is taken within this process; choose another.", e);
    }
  }

  @Override
  public Executor threads() {
    return threads;
  }

  private String name(int port) {
    return network + "-" + port;
  }

  /** gRPC's in-process server has no port to report, and knows nothing of data connections. */
  private static final class Numbered extends Server {
    private final Server server;
    private final int port;
    private final Line.Acceptor acceptor;
    private final List<InProcessDataConnection> lines = new ArrayList<>();

    Numbered(Server server, int port, Line.Acceptor acceptor) {
      this.server = server;
      this.port = port;
      this.acceptor = acceptor;
    }

    synchronized boolean accept(InProcessDataConnection line) {
      if (server.isShutdown()) {
        return false;
      }
      lines.removeIf(InProcessDataConnection::isClosed);
      lines.add(line);
      line.far.listen(acceptor.accept(line.far));
      return true;
    }

    @Override
    public int getPort() {
      return port;
    }

    @Override
    public List<? extends SocketAddress> getListenSockets() {
      return server.getListenSockets();
    }

    @Override
    public Server start() {
      throw new IllegalStateException("Already started");
    }

    @Override
    public synchronized Server shutdown() {
      server.shutdown();
      lines.forEach(line -> line.far.close());
      return this;
    }

    @Override
    public Server shutdownNow() {
      server.shutdownNow();
      return shutdown();
    }

    @Override
    public boolean isShutdown() {
      return server.isShutdown();
    }

    @Override
    public boolean isTerminated() {
      return server.isTerminated();
    }

    @Override
    public boolean awaitTermination(long timeout, TimeUnit unit) throws InterruptedException {
      return server.awaitTermination(timeout, unit);
    }

    @Override
    public void awaitTermination() throws InterruptedException {
      server.awaitTermination();
    }
  }
}
