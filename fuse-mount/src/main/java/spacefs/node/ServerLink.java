package spacefs.node;

import static java.util.Objects.requireNonNull;

import com.google.common.net.HostAndPort;
import com.google.common.util.concurrent.Uninterruptibles;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import io.grpc.ConnectivityState;
import io.grpc.ManagedChannel;
import io.grpc.Status;
import io.grpc.stub.ClientCallStreamObserver;
import io.grpc.stub.ClientResponseObserver;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import spacefs.core.Errno;
import spacefs.core.FsException;
import spacefs.core.Threads;
import spacefs.rpc.Transport;
import spacefs.rpc.proto.Figure;
import spacefs.rpc.proto.Goodbye;
import spacefs.rpc.proto.Hello;
import spacefs.rpc.proto.NodeMessage;
import spacefs.rpc.proto.Renew;
import spacefs.rpc.proto.ServerMessage;
import spacefs.rpc.proto.StorageGrpc;
import spacefs.rpc.proto.Welcome;

/**
 * Keeps the node attached to its server and its lease fresh.
 *
 * <p>Whenever the stream ends, for whatever reason, the cure is the same: drop everything cached,
 * say hello on a new stream, and claim back only logged writes and locks. Until the server can be
 * reached, the node goes on using its tokens for as long as its lease allows.
 */
final class ServerLink implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(ServerLink.class);
  private static final long FIRST_HELLO_MILLIS = 8_000;
  private static final long BUSY_SERVER_MILLIS = 30_000;
  private static final long RETRY_MILLIS = 200;
  private static final int RENEWALS_PER_LEASE = 6;

  /** What the rest of the node does as the link comes and goes. */
  interface Listener {
    /** Drops all that the kernel has cached. Runs without the lock, and may wait a moment. */
    void reset();

    /** What the node tells the server of itself. Runs without the lock. */
    Map<String, Long> figures();

    // These run under the node's lock.

    Hello hello();

    void welcomed(Welcome welcome);

    void received(ServerMessage message);
  }

  final HostAndPort server;
  private final NodeState node;
  private final ManagedChannel control;

  /** Destages have a connection of their own, so that small calls do not queue behind them. */
  final ManagedChannel data;

  private @Nullable Attachment current;
  private volatile Welcome welcome = Welcome.getDefaultInstance();
  private CompletableFuture<Welcome> renewed = new CompletableFuture<>();
  private volatile long silentSince;
  private long heardAt;
  private volatile @Nullable String refusal;
  private volatile List<String> serverWarnings = List.of();
  private volatile boolean closed;

  ServerLink(NodeState node, HostAndPort server, Transport transport) {
    this.node = node;
    this.server = server;
    control = transport.connect(server);
    data = transport.connect(server);
  }

  /** Attaches for the first time, and keeps trying if that fails. Returns why it did. */
  Optional<String> start(Listener listener) {
    data.getState(true);
    silentSince = NodeState.now();
    Attachment first = new Attachment(listener);
    boolean attached = first.open(FIRST_HELLO_MILLIS);
    Threads.named("link").newThread(() -> keepAttached(first, listener)).start();
    return attached
        ? Optional.empty()
        : Optional.of(
            Objects.requireNonNullElse(
                refusal,
                AttachFailure.explain(server, first.ended.getNow(Status.DEADLINE_EXCEEDED))));
  }

  private void keepAttached(Attachment first, Listener listener) {
    Attachment attachment = first;
    while (!closed) {
      attachment.renewUntilEnded();
      if (!closed && attachment.welcomed.getNow(false)) {
        LOG.warn("Lost the connection to the server at {}", server);
      }
      for (boolean attached = false; !attached && !closed; ) {
        if (control.getState(true) == ConnectivityState.READY) {
          listener.reset();
          attachment = new Attachment(listener);
          attached = attachment.open(Math.max(FIRST_HELLO_MILLIS, welcome.getLeaseMillis()));
        }
        if (attached) {
          LOG.info("Attached to the server at {}", server);
        } else {
          Uninterruptibles.sleepUninterruptibly(
              refusal == null ? RETRY_MILLIS : 10 * RETRY_MILLIS, TimeUnit.MILLISECONDS);
        }
      }
    }
  }

  /** Does nothing while there is no connection. The caller holds the node's lock. */
  void send(NodeMessage.Builder message) {
    if (current != null) {
      current.send(message);
    }
  }

  boolean isConnected() {
    return current != null;
  }

  Welcome welcome() {
    return welcome;
  }

  List<String> serverWarnings() {
    return serverWarnings;
  }

  @Nullable String refusal() {
    return refusal;
  }

  /** Completes at the next welcome or renewal. The caller holds the node's lock. */
  CompletableFuture<Welcome> nextRenewal() {
    return renewed;
  }

  /** Waits until there is a connection, and returns its welcome. */
  @CanIgnoreReturnValue
  Welcome connection(Wait wait) {
    CompletableFuture<Welcome> next;
    synchronized (node) {
      if (current != null) {
        return welcome;
      }
      next = renewed;
    }
    return wait.await(next);
  }

  /**
   * Ends that connection, if it is still the current one, so that the server refuses its transfers.
   */
  void disconnect(Welcome which) {
    synchronized (node) {
      if (current != null && which.getConnection() == welcome.getConnection()) {
        current.cancel();
      }
    }
  }

  /** How long the server has owed an answer. */
  long silentNanos() {
    long since = silentSince;
    return since == 0 ? 0 : NodeState.now() - since;
  }

  void checkUsable() {
    String refused = refusal;
    if (closed || refused != null) {
      throw new FsException(Errno.EIO, refused == null ? "the node is stopping" : refused);
    }
  }

  /** Gives up the lease, so that nobody waits for it to run out. */
  void sayGoodbye() {
    Attachment last;
    synchronized (node) {
      closed = true;
      node.lease.giveUp();
      send(NodeMessage.newBuilder().setGoodbye(Goodbye.getDefaultInstance()));
      last = current;
    }
    if (last != null) {
      Wait.poll(last.ended, 1000);
    }
  }

  @Override
  public void close() {
    closed = true;
    control.shutdownNow();
    data.shutdownNow();
  }

  /** One stream, from its hello to its end. */
  private final class Attachment implements ClientResponseObserver<NodeMessage, ServerMessage> {
    final CompletableFuture<Status> ended = new CompletableFuture<>();
    private final CompletableFuture<Boolean> welcomed = new CompletableFuture<>();
    private final Listener listener;
    private @Nullable ClientCallStreamObserver<NodeMessage> stream;
    private long helloSentAt;

    Attachment(Listener listener) {
      this.listener = listener;
    }

    boolean open(long timeoutMillis) {
      synchronized (node) {
        Hello hello = listener.hello();
        helloSentAt = NodeState.now();
        StorageGrpc.newStub(control)
            .attach(this)
            .onNext(NodeMessage.newBuilder().setHello(hello).build());
      }
      // A server that has finished the handshake is alive, and may be waiting for a busy disk.
      if (!Wait.poll(welcomed, timeoutMillis)
          && !(control.getState(false) == ConnectivityState.READY
              && Wait.poll(welcomed, BUSY_SERVER_MILLIS))) {
        end(Status.DEADLINE_EXCEEDED);
        cancel();
      }
      return welcomed.getNow(false);
    }

    void renewUntilEnded() {
      long leaseMillis = welcome.getLeaseMillis();
      Duration soft = node.config.softTimeout();
      long pauseMillis =
          Math.max(
              50,
              Math.min(
                  leaseMillis / RENEWALS_PER_LEASE,
                  soft == null ? leaseMillis : soft.toMillis() / 4));
      do {
        Renew.Builder renew = Renew.newBuilder();
        listener
            .figures()
            .forEach(
                (name, value) ->
                    renew.addFigures(Figure.newBuilder().setName(name).setValue(value)));
        synchronized (node) {
          long now = NodeState.now();
          if (silentSince == 0) {
            silentSince = now;
            send(NodeMessage.newBuilder().setRenew(renew.setSentAtNanos(now)));
          } else if (now - silentSince > TimeUnit.MILLISECONDS.toNanos(2 * leaseMillis)) {
            cancel();
          }
        }
      } while (!Wait.poll(ended, pauseMillis));
    }

    void send(NodeMessage.Builder message) {
      if (!ended.isDone()) {
        requireNonNull(stream).onNext(message.build());
      }
    }

    void cancel() {
      synchronized (node) {
        end(Status.CANCELLED);
        requireNonNull(stream).cancel("reconnecting", null);
      }
    }

    @Override
    public void beforeStart(ClientCallStreamObserver<NodeMessage> requests) {
      stream = requests;
    }

    @Override
    public void onNext(ServerMessage message) {
      synchronized (node) {
        if (ended.isDone()) {
          return;
        }
        switch (message.getKindCase()) {
          case WELCOME -> begin(message.getWelcome());
          case RENEWED -> {
            node.lease.renewed(message.getRenewed().getSentAtNanos());
            serverWarnings = message.getRenewed().getWarningsList();
            heard();
          }
          case REPLY -> node.calls.receive(message.getReply());
          case REFUSAL -> refusal = message.getRefusal();
          default -> listener.received(message);
        }
      }
    }

    private void begin(Welcome next) {
      if (next.getLastPowerCut() != welcome.getLastPowerCut()) {
        node.unsynced.serverLostPower(heardAt);
      }
      current = this;
      welcome = next;
      refusal = null;
      node.lease.begin(helloSentAt, Duration.ofMillis(next.getLeaseMillis()));
      listener.welcomed(next);
      node.calls.resend();
      heard();
      welcomed.complete(true);
    }

    private void heard() {
      heardAt = NodeState.now();
      silentSince = 0;
      renewed.complete(welcome);
      renewed = new CompletableFuture<>();
    }

    @Override
    public void onError(Throwable error) {
      end(Status.fromThrowable(error));
    }

    @Override
    public void onCompleted() {
      end(Status.OK);
    }

    private void end(Status status) {
      synchronized (node) {
        if (current == this) {
          current = null;
          silentSince = silentSince == 0 ? NodeState.now() : silentSince;
        }
        ended.complete(status);
        welcomed.complete(false);
      }
    }
  }
}
