package spacefs.node.session;

import static java.util.Objects.requireNonNull;

import com.google.common.net.HostAndPort;
import com.google.errorprone.annotations.concurrent.GuardedBy;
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
import spacefs.rpc.Transport;
import spacefs.rpc.proto.Figure;
import spacefs.rpc.proto.Goodbye;
import spacefs.rpc.proto.Hello;
import spacefs.rpc.proto.NodeMessage;
import spacefs.rpc.proto.Renew;
import spacefs.rpc.proto.ServerMessage;
import spacefs.rpc.proto.StorageGrpc;
import spacefs.rpc.proto.Welcome;
import spacefs.runtime.Scheduler;

/**
 * Keeps the node attached to its server and its lease fresh.
 *
 * <p>Whenever the stream ends, for whatever reason, the cure is the same: drop everything cached,
 * say hello on a new stream, and claim back only logged writes and locks. Until the server can be
 * reached, the node goes on using its tokens for as long as its lease allows.
 */
public final class ServerLink implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(ServerLink.class);
  private static final long FIRST_HELLO_MILLIS = 8_000;
  private static final long BUSY_SERVER_MILLIS = 30_000;
  private static final long RETRY_MILLIS = 200;
  private static final int RENEWALS_PER_LEASE = 6;

  /** What the rest of the node does as the link comes and goes. */
  public interface Listener {
    /** Comes before {@link #welcomed}. Runs without the lock, and may use the disk. */
    void prepare(Welcome welcome);

    /** Drops all that the kernel has cached. Runs without the lock, and may wait a moment. */
    void reset();

    /** What the node tells the server of itself. Runs without the lock. */
    Map<String, Long> metrics();

    // These run under the node's lock.

    Hello hello();

    /** {@code lastHeardAt} is zero unless the server has lost power since then. */
    void welcomed(Welcome welcome, long lastHeardAt);

    void received(ServerMessage message);
  }

  private final NodeLock lock;
  private final Scheduler scheduler;
  private final ExportOptions options;
  private final HostAndPort server;
  private final ManagedChannel control;

  /** Destages have a connection of their own, so that small calls do not queue behind them. */
  private final ManagedChannel data;

  @GuardedBy("lock")
  private final Lease lease = new Lease();

  @GuardedBy("lock")
  private @Nullable Attachment current;

  private volatile Welcome welcome = Welcome.getDefaultInstance();

  @GuardedBy("lock")
  private CompletableFuture<Welcome> renewed = new CompletableFuture<>();

  private volatile long silentSince;

  @GuardedBy("lock")
  private long heardAt;

  private volatile @Nullable String refusal;
  private volatile List<String> serverWarnings = List.of();
  private volatile boolean closed;

  public ServerLink(
      NodeLock lock, Scheduler scheduler, ExportOptions options, Transport transport) {
    this.lock = lock;
    this.scheduler = scheduler;
    this.options = options;
    server = options.server();
    control = transport.connect(server);
    data = transport.connect(server);
  }

  /** Attaches for the first time, and keeps trying if that fails. Returns why it did. */
  public Optional<String> start(Listener listener) {
    data.getState(true);
    silentSince = scheduler.nanos();
    Attachment first = new Attachment(listener);
    boolean attached = first.open(FIRST_HELLO_MILLIS);
    scheduler.pool("link", 1).execute(() -> keepAttached(first, listener));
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
          synchronized (lock) {
            lease.giveUp();
          }
          listener.reset();
          attachment = new Attachment(listener);
          attached = attachment.open(Math.max(FIRST_HELLO_MILLIS, welcome.getLeaseMillis()));
        }
        if (attached) {
          LOG.info("Attached to the server at {}", server);
        } else {
          scheduler.sleep(
              TimeUnit.MILLISECONDS.toNanos(refusal == null ? RETRY_MILLIS : 10 * RETRY_MILLIS));
        }
      }
    }
  }

  /** Does nothing while there is no connection. Never waits. */
  public void send(NodeMessage.Builder message) {
    synchronized (lock) {
      if (current != null) {
        current.send(message);
      }
    }
  }

  /** As {@link #send}, for the answer to something that came on that connection. */
  public void answer(Welcome connection, NodeMessage.Builder message) {
    synchronized (lock) {
      if (isCurrent(connection)) {
        send(message);
      }
    }
  }

  /** Whether there has been no welcome since this one. */
  public boolean isCurrent(Welcome connection) {
    return connection.getConnection() == welcome.getConnection();
  }

  public ManagedChannel dataChannel() {
    return data;
  }

  /** For how much longer the node may trust its tokens. */
  public long leaseNanos() {
    synchronized (lock) {
      return lease.remainingNanos(scheduler.nanos());
    }
  }

  public boolean isConnected() {
    synchronized (lock) {
      return current != null;
    }
  }

  public Welcome welcome() {
    return welcome;
  }

  public List<String> serverWarnings() {
    return serverWarnings;
  }

  public @Nullable String refusal() {
    return refusal;
  }

  /** Completes at the next welcome or renewal. */
  public CompletableFuture<Welcome> nextRenewal() {
    synchronized (lock) {
      return renewed;
    }
  }

  /** Completes with the welcome of the present connection, or of the next if there is none. */
  public CompletableFuture<Welcome> connection() {
    synchronized (lock) {
      return current == null ? renewed : CompletableFuture.completedFuture(welcome);
    }
  }

  /**
   * Ends that connection, if it is still the current one, so that the server refuses its transfers.
   */
  public void disconnect(Welcome which) {
    synchronized (lock) {
      if (current != null && isCurrent(which)) {
        current.cancel();
      }
    }
  }

  /** How long the server has owed an answer. */
  public long silentNanos() {
    long since = silentSince;
    return since == 0 ? 0 : scheduler.nanos() - since;
  }

  void checkUsable() {
    String refused = refusal;
    if (closed || refused != null) {
      throw new FsException(Errno.EIO, refused == null ? "the node is stopping" : refused);
    }
  }

  /** Gives up the lease, so that nobody waits for it to run out. */
  public void sayGoodbye() {
    Attachment last;
    synchronized (lock) {
      closed = true;
      lease.giveUp();
      send(NodeMessage.newBuilder().setGoodbye(Goodbye.getDefaultInstance()));
      last = current;
    }
    if (last != null) {
      scheduler.poll(last.ended, 1000);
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
      synchronized (lock) {
        Hello hello = listener.hello();
        helloSentAt = scheduler.nanos();
        StorageGrpc.newStub(control)
            .attach(this)
            .onNext(NodeMessage.newBuilder().setHello(hello).build());
      }
      // A server that has finished the handshake is alive, and may be waiting for a busy disk.
      if (!scheduler.poll(welcomed, timeoutMillis)
          && !(control.getState(false) == ConnectivityState.READY
              && scheduler.poll(welcomed, BUSY_SERVER_MILLIS))) {
        end(Status.DEADLINE_EXCEEDED);
        cancel();
      }
      return welcomed.getNow(false);
    }

    void renewUntilEnded() {
      long leaseMillis = welcome.getLeaseMillis();
      Duration soft = options.softTimeout();
      long pauseMillis =
          Math.max(
              50,
              Math.min(
                  leaseMillis / RENEWALS_PER_LEASE,
                  soft == null ? leaseMillis : soft.toMillis() / 4));
      do {
        Renew.Builder renew = Renew.newBuilder();
        listener
            .metrics()
            .forEach(
                (name, value) ->
                    renew.addFigures(Figure.newBuilder().setName(name).setValue(value)));
        synchronized (lock) {
          long now = scheduler.nanos();
          if (silentSince == 0) {
            silentSince = now;
            send(NodeMessage.newBuilder().setRenew(renew.setSentAtNanos(now)));
          } else if (now - silentSince > TimeUnit.MILLISECONDS.toNanos(2 * leaseMillis)) {
            cancel();
          }
        }
      } while (!scheduler.poll(ended, pauseMillis));
    }

    void send(NodeMessage.Builder message) {
      if (!ended.isDone()) {
        requireNonNull(stream).onNext(message.build());
      }
    }

    void cancel() {
      synchronized (lock) {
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
      try {
        if (!message.hasWelcome() || prepare(message.getWelcome())) {
          apply(message);
        }
      } catch (RuntimeException e) {
        scheduler.halt(e); // Half of the message may have been applied.
      }
    }

    private boolean prepare(Welcome next) {
      try {
        if (!ended.isDone()) {
          listener.prepare(next);
        }
        return true;
      } catch (FsException logDiskFailed) {
        LOG.warn("Cannot attach to the server at {}: {}", server, logDiskFailed.getMessage());
        cancel();
        return false;
      }
    }

    private void apply(ServerMessage message) {
      synchronized (lock) {
        if (ended.isDone()) {
          return;
        }
        switch (message.getKindCase()) {
          case WELCOME -> begin(message.getWelcome());
          case RENEWED -> {
            lease.renewed(message.getRenewed().getSentAtNanos());
            serverWarnings = message.getRenewed().getWarningsList();
            heard();
          }

          case REFUSAL -> refusal = message.getRefusal();
          default -> listener.received(message);
        }
      }
    }

    @GuardedBy("lock")
    private void begin(Welcome next) {
      boolean powerCut = next.getLastPowerCut() != welcome.getLastPowerCut();
      current = this;
      welcome = next;
      refusal = null;
      lease.begin(helloSentAt, Duration.ofMillis(next.getLeaseMillis()));
      listener.welcomed(next, powerCut ? heardAt : 0);
      heard();
      welcomed.complete(true);
    }

    @GuardedBy("lock")
    private void heard() {
      heardAt = scheduler.nanos();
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
      synchronized (lock) {
        if (current == this) {
          current = null;
          silentSince = silentSince == 0 ? scheduler.nanos() : silentSince;
        }
        ended.complete(status);
        welcomed.complete(false);
      }
    }
  }
}
