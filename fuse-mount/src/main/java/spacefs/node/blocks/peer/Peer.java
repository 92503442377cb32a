package spacefs.node.blocks.peer;

import com.codahale.metrics.Counter;
import com.google.common.net.HostAndPort;
import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.grpc.ManagedChannel;
import java.io.IOException;
import java.net.ProtocolException;
import java.time.Duration;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import spacefs.cache.Arena;
import spacefs.node.blocks.memory.Ticks;
import spacefs.rpc.Transport;
import spacefs.rpc.fetch.FetchClient;
import spacefs.rpc.proto.BlocksGrpc;

/** The connection to one peer, and how well it has been answering. Thread-safe. */
public final class Peer implements FetchClient.Observer, AutoCloseable {
  private static final Logger log = LoggerFactory.getLogger(Peer.class);
  private static final long FIRST_BACK_OFF_NANOS = Duration.ofMillis(500).toNanos();
  private static final long LAST_BACK_OFF_NANOS = Duration.ofSeconds(30).toNanos();

  /** A first answer needs a handshake too, perhaps in a JVM that has only just started. */
  private static final int HANDSHAKE_TICKS = Ticks.in(Duration.ofSeconds(2));

  public final long id;
  public final HostAndPort address;
  final ManagedChannel channel;
  public final FetchClient blocks;

  private final Counter failures;
  private final int timeoutTicks;

  @GuardedBy("this")
  private long backOffNanos;

  @GuardedBy("this")
  private long failedAtNanos;

  @GuardedBy("this")
  private boolean everHeard;

  @GuardedBy("this")
  private int silentTicks;

  @GuardedBy("this")
  private double usualSilentTicks;

  public Peer(
      long id,
      HostAndPort address,
      long self,
      Transport transport,
      Arena arena,
      Duration timeout,
      Counter failures) {
    this.id = id;
    this.address = address;
    this.failures = failures;
    timeoutTicks = Ticks.in(timeout);
    channel = transport.connect(address);
    blocks = FetchClient.to(address, self, transport, arena, this);
  }

  public BlocksGrpc.BlocksStub stub(Duration deadline) {
    return BlocksGrpc.newStub(channel).withDeadlineAfter(deadline);
  }

  synchronized boolean isUsable() {
    return backOffNanos == 0 || System.nanoTime() - failedAtNanos >= backOffNanos;
  }

  /** Leaves the peer alone for a while: twice as long each time, until it delivers again. */
  public synchronized void failed() {
    if (isUsable()) {
      backOffNanos =
          Math.min(LAST_BACK_OFF_NANOS, Math.max(FIRST_BACK_OFF_NANOS, 2 * backOffNanos));
      failedAtNanos = System.nanoTime();
    }
  }

  public synchronized void delivered() {
    if (isUsable()) {
      backOffNanos = 0;
    }
  }

  @Override
  public void onFailure(IOException cause) {
    failures.inc();
    if (cause instanceof ProtocolException && isUsable()) {
      log.warn("Ignoring the peer at {} for a while: {}", address, cause.getMessage());
    }
    failed();
  }

  @Override
  public synchronized void onHeard() {
    usualSilentTicks = Math.max(Math.min(silentTicks, timeoutTicks), 0.99 * usualSilentTicks);
    silentTicks = 0;
    everHeard = true;
  }

  /**
   * Counts one tick of the watchdog, and returns whether the peer has been silent for too long.
   * Ticks and not time, so that a pause of this process is not held against the peer.
   */
  public synchronized boolean tickSilent(boolean awaited) {
    silentTicks = awaited ? silentTicks + 1 : 0;
    return silentTicks > timeoutTicks + (everHeard ? 0 : HANDSHAKE_TICKS) + 3 * usualSilentTicks;
  }

  @Override
  public void close() {
    blocks.close();
    channel.shutdownNow();
  }
}
