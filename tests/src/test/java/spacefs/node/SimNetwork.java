package spacefs.node;

import com.google.common.net.HostAndPort;
import io.grpc.CallOptions;
import io.grpc.ClientCall;
import io.grpc.ConnectivityState;
import io.grpc.ManagedChannel;
import io.grpc.Metadata;
import io.grpc.MethodDescriptor;
import io.grpc.Server;
import io.grpc.ServerCall;
import io.grpc.ServerMethodDefinition;
import io.grpc.ServerServiceDefinition;
import io.grpc.Status;
import io.grpc.inprocess.InProcessServerBuilder;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.List;
import java.util.Queue;
import java.util.concurrent.Executor;
import java.util.concurrent.TimeUnit;
import java.util.function.Predicate;
import spacefs.rpc.Line;
import spacefs.rpc.Transport;
import spacefs.rpc.proto.ServerMessage;

/**
 * gRPC's calls between the nodes and the server, as TCP carries them: in order within a call, and
 * late rather than lost. When a connection breaks, each end hears of it in its own time, and what
 * was already on its way may still arrive.
 */
final class SimNetwork {
  private final SimWorld world;
  private final List<Call<?, ?>> calls = new ArrayList<>();
  private SimProcess server;
  private List<ServerServiceDefinition> services = List.of();

  SimNetwork(SimWorld world) {
    this.world = world;
  }

  /** One machine's place in the network. It outlives its processes. */
  final class Host {
    private long cutOffUntil;
    private long heardAt;
    private boolean news;

    void cutOff(long nanos) {
      cutOffUntil = Math.max(cutOffUntil, world.now() + nanos);
    }

    /** When the server last granted or renewed its lease. */
    long heardAt() {
      return heardAt;
    }

    /** Whether a message has reached the machine since the last call. */
    boolean takeNews() {
      boolean any = news;
      news = false;
      return any;
    }

    void breakConnections() {
      breakCalls(call -> call.host == this);
    }

    Transport transport(SimProcess process) {
      return new Endpoint(this, process);
    }
  }

  Host newHost() {
    return new Host();
  }

  /** The server's process has died. */
  void breakAll() {
    breakCalls(call -> call.listener != null);
  }

  private void breakCalls(Predicate<Call<?, ?>> which) {
    calls.removeIf(call -> call.clientEnded && call.serverEnded);
    calls.stream().filter(which).toList().forEach(Call::sever);
  }

  private boolean isUp(Host host) {
    return server != null && !server.isDead() && world.now() >= host.cutOffUntil;
  }

  private final class Endpoint implements Transport {
    private final Host host;
    private final SimProcess process;

    Endpoint(Host host, SimProcess process) {
      this.host = host;
      this.process = process;
    }

    @Override
    public ManagedChannel connect(HostAndPort address) {
      return new ManagedChannel() {
        @Override
        public <Q, A> ClientCall<Q, A> newCall(MethodDescriptor<Q, A> method, CallOptions options) {
          return new Call<>(host, process, method, options.isWaitForReady());
        }

        @Override
        public ConnectivityState getState(boolean connect) {
          return isUp(host) ? ConnectivityState.READY : ConnectivityState.TRANSIENT_FAILURE;
        }

        @Override
        public String authority() {
          return address.toString();
        }

        @Override
        public ManagedChannel shutdown() {
          return this;
        }

        @Override
        public ManagedChannel shutdownNow() {
          return this;
        }

        @Override
        public boolean isShutdown() {
          return process.isDead();
        }

        @Override
        public boolean isTerminated() {
          return process.isDead();
        }

        @Override
        public boolean awaitTermination(long timeout, TimeUnit unit) {
          return process.isDead();
        }
      };
    }

    @Override
    public Line dial(HostAndPort address, Line.Listener listener) {
      throw new AssertionError("Blocks do not travel on this network");
    }

    @Override
    public Server listen(
        HostAndPort address, List<ServerServiceDefinition> offered, Line.Acceptor lines) {
      server = process;
      services = offered;
      return InProcessServerBuilder.forName("never started").directExecutor().build();
    }

    @Override
    public Executor threads() {
      return task -> process.schedule(0, task);
    }
  }

  /** One direction of a call. */
  private final class Pipe {
    private final Host host;
    private final Queue<Runnable> inFlight = new ArrayDeque<>();

    Pipe(Host host) {
      this.host = host;
    }

    void send(Runnable arrival) {
      inFlight.add(arrival);
      world.after(world.latency(), this::deliver);
    }

    private void deliver() {
      if (world.now() < host.cutOffUntil) {
        world.after(host.cutOffUntil - world.now() + world.latency(), this::deliver);
      } else {
        inFlight.remove().run();
      }
    }
  }

  private final class Call<Q, A> extends ClientCall<Q, A> {
    private final Host host;
    private final SimProcess client;
    private final MethodDescriptor<Q, A> method;
    private final boolean waitsForServer;
    private final Pipe up;
    private final Pipe down;
    private final Queue<Runnable> beforeServer = new ArrayDeque<>();
    private Listener<A> replies;
    private SimProcess accepter;
    private ServerCall.Listener<Q> listener;
    private boolean clientEnded;
    private boolean serverEnded;

    Call(Host host, SimProcess client, MethodDescriptor<Q, A> method, boolean waitsForServer) {
      this.host = host;
      this.client = client;
      this.method = method;
      this.waitsForServer = waitsForServer;
      up = new Pipe(host);
      down = new Pipe(host);
    }

    @Override
    public void start(Listener<A> responses, Metadata headers) {
      replies = responses;
      if (!client.isDead()) {
        calls.add(this);
        up.send(() -> accept(headers));
      }
    }

    @SuppressWarnings("unchecked")
    private void accept(Metadata headers) {
      if (!server.isDead()) {
        accepter = server;
        ServerMethodDefinition<Q, A> definition =
            (ServerMethodDefinition<Q, A>) services.get(0).getMethod(method.getFullMethodName());
        accepter.run(
            () -> listener = definition.getServerCallHandler().startCall(new ServerEnd(), headers));
        beforeServer.forEach(accepter::run);
      } else if (waitsForServer && !clientEnded) {
        world.after(world.upTo(300), () -> accept(headers));
      } else {
        serverEnded = true;
        down.send(() -> endClient(Status.UNAVAILABLE));
      }
    }

    private void toServer(Runnable arrival) {
      Runnable unlessEnded =
          () -> {
            if (!serverEnded) {
              arrival.run();
            }
          };
      if (!clientEnded && !client.isDead()) {
        up.send(
            () -> {
              if (accepter == null) {
                beforeServer.add(unlessEnded);
              } else {
                accepter.run(unlessEnded);
              }
            });
      }
    }

    @Override
    public void sendMessage(Q message) {
      toServer(() -> listener.onMessage(message));
    }

    @Override
    public void halfClose() {
      toServer(() -> listener.onHalfClose());
    }

    @Override
    public void request(int messages) {}

    @Override
    public void cancel(String why, Throwable cause) {
      toServer(this::cancelServer);
      world.after(0, () -> endClient(Status.CANCELLED));
    }

    void sever() {
      world.after(world.latency(), () -> endClient(Status.UNAVAILABLE));
      up.send(
          () -> {
            if (accepter != null) {
              accepter.run(this::cancelServer);
            }
          });
    }

    private void cancelServer() {
      if (!serverEnded) {
        serverEnded = true;
        listener.onCancel();
      }
    }

    private void endClient(Status status) {
      client.run(
          () -> {
            if (!clientEnded) {
              clientEnded = true;
              replies.onClose(status, new Metadata());
            }
          });
    }

    private final class ServerEnd extends ServerCall<Q, A> {
      @Override
      public void sendMessage(A message) {
        if (serverEnded || accepter.isDead()) {
          return;
        }
        if (message instanceof ServerMessage said && (said.hasWelcome() || said.hasRenewed())) {
          host.heardAt = world.now();
        }
        down.send(
            () ->
                client.run(
                    () -> {
                      if (!clientEnded) {
                        host.news = true;
                        replies.onMessage(message);
                      }
                    }));
      }

      @Override
      public void close(Status status, Metadata trailers) {
        if (!serverEnded && !accepter.isDead()) {
          serverEnded = true;
          down.send(() -> endClient(status));
        }
      }

      @Override
      public void request(int messages) {}

      @Override
      public void sendHeaders(Metadata headers) {}

      @Override
      public boolean isCancelled() {
        return serverEnded;
      }

      @Override
      public MethodDescriptor<Q, A> getMethodDescriptor() {
        return method;
      }
    }
  }
}
