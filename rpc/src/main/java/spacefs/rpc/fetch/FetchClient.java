package spacefs.rpc.fetch;

import com.google.common.collect.Lists;
import com.google.common.net.HostAndPort;
import com.google.common.util.concurrent.MoreExecutors;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.time.Duration;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.Executor;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;
import spacefs.cache.Arena;
import spacefs.cache.Block;
import spacefs.core.BlockKey;
import spacefs.rpc.Line;
import spacefs.rpc.Transport;
import spacefs.rpc.proto.BlockHeader;
import spacefs.rpc.proto.FetchRefusal;
import spacefs.rpc.wire.BlockRequest;
import spacefs.rpc.wire.BlockWire;
import spacefs.rpc.wire.FrameDecoder;
import spacefs.rpc.wire.Prefixed;

/**
 * Asks the server or one peer for blocks, and copies them from the network into an arena.
 *
 * <p>All fetches share one {@link Line}, which opens with the first fetch and after each failure.
 * The monitor guards the lists, and is never held in a call to a listener.
 */
public final class FetchClient implements AutoCloseable {
  /** Hears the outcome for one block: one call, as a rule on the network's threads. */
  public interface Listener {
    /** Takes over the reference to the block. */
    void onBlock(BlockHeader header, Block block);

    void onRefusal(FetchRefusal refusal);

    /**
     * The data connection has closed. A {@link java.net.ProtocolException} means that a frame was
     * bad.
     */
    void onFailure(IOException cause);
  }

  /** Hears of the data connection as a whole. */
  public interface Observer {
    /** Bytes came, if only those of an empty frame. */
    default void onHeard() {}

    /** The data connection closed with blocks owed. Comes before their listeners are told. */
    default void onFailure(IOException cause) {}
  }

  /** A sender that is alive sends at least an empty frame each second while it owes blocks. */
  private static final Duration MAX_SILENCE = Duration.ofSeconds(15);

  private static final Duration MAX_IDLE = Duration.ofMinutes(10);

  private record Asked(BlockRequest blockRequest, Listener listener, long nanos) {}

  private final long node;
  private final Function<Line.Listener, Line> dialler;
  private final Arena arena;
  private final Observer observer;

  /** Sends one batch at a time, since keys are numbered by their order on the data connection. */
  private final Executor sender;

  private List<Asked> unsent = new ArrayList<>();
  private boolean sendQueued;
  private @Nullable Stream stream;
  private boolean closed;
  private volatile long heardNanos;

  FetchClient(
      long node,
      Function<Line.Listener, Line> dialler,
      Executor network,
      Arena arena,
      Observer observer) {
    this.node = node;
    this.dialler = dialler;
    this.arena = arena;
    this.observer = observer;
    sender = MoreExecutors.newSequentialExecutor(network);
  }

  /** Fetches from {@code address} on behalf of {@code node}. */
  public static FetchClient to(
      HostAndPort address, long node, Transport transport, Arena arena, Observer observer) {
    return new FetchClient(
        node, listener -> transport.dial(address, listener), transport.threads(), arena, observer);
  }

  /** Asks for the block with the next {@link #flush}. */
  public synchronized void add(BlockRequest blockRequest, Listener listener) {
    unsent.add(new Asked(blockRequest, listener, System.nanoTime()));
  }

  /** Has the network's next turn send all that has been added by then. */
  public void flush() {
    synchronized (this) {
      if (sendQueued) {
        return;
      }
      sendQueued = true;
    }
    sender.execute(this::send);
  }

  /** How many blocks have been added and not answered. */
  public synchronized int load() {
    return unsent.size() + (stream == null ? 0 : stream.owed.size());
  }

  /** The listeners of the blocks that have been sent for and not answered. */
  public synchronized List<Listener> waiting() {
    return stream == null ? List.of() : stream.owed.values().stream().map(Asked::listener).toList();
  }

  /**
   * Closes the data connection if it has owed a block for this long, has gone silent, or has long
   * been idle.
   */
  public void expire(Duration deadline) {
    Stream expired;
    synchronized (this) {
      if (stream == null || !isOverdue(stream.owed, deadline)) {
        return;
      }
      expired = stream;
      stream = null;
    }
    expired.abandon(new IOException("no answer in time"));
  }

  /** Fails what is owed, and all that is asked for later. Calls no listener on this thread. */
  @Override
  public synchronized void close() {
    closed = true;
    if (stream != null) {
      stream.line.close();
    }
  }

  private boolean isOverdue(Map<Long, Asked> owed, Duration deadline) {
    long now = System.nanoTime();
    if (owed.isEmpty()) {
      return now - heardNanos >= MAX_IDLE.toNanos();
    }
    long waited = now - owed.values().iterator().next().nanos;
    return waited >= deadline.toNanos()
        || Math.min(waited, now - heardNanos) >= MAX_SILENCE.toNanos();
  }

  private void send() {
    List<Asked> batch;
    Stream to;
    synchronized (this) {
      sendQueued = false;
      if (unsent.isEmpty()) {
        return;
      }
      batch = unsent;
      unsent = new ArrayList<>();
      to = closed ? null : stream == null ? new Stream() : stream;
      if (to != null) {
        stream = to;
        for (Asked asked : batch) {
          to.owed.put(to.nextNumber++, asked);
        }
      }
    }
    if (to == null) {
      IOException cause = new IOException("closed");
      batch.forEach(asked -> asked.listener.onFailure(cause));
      return;
    }
    List<ByteBuffer> requests = new ArrayList<>(1);
    for (List<Asked> part : Lists.partition(batch, BlockWire.MAX_KEYS)) {
      requests.add(
          Prefixed.encode(BlockWire.encode(node, Lists.transform(part, Asked::blockRequest))));
    }
    to.line.send(new Line.Message(requests, () -> {}));
  }

  /** The fetches on one data connection. */
  private final class Stream implements Line.Listener, FrameDecoder.Receiver {
    final Map<Long, Asked> owed = new LinkedHashMap<>();
    final Line line;
    long nextNumber;
    private final FrameDecoder decoder = new FrameDecoder(arena, this);

    Stream() {
      heardNanos = System.nanoTime();
      line = dialler.apply(this);
    }

    @Override
    public void onBytes(ByteBuffer bytes) throws IOException {
      heardNanos = System.nanoTime();
      observer.onHeard();
      decoder.decode(bytes);
    }

    @Override
    public @Nullable BlockKey keyOf(long number) {
      synchronized (FetchClient.this) {
        Asked asked = owed.get(number);
        return asked == null ? null : asked.blockRequest.key();
      }
    }

    @Override
    public void onBlock(BlockHeader header, Block block) {
      Asked asked = take(header.getNumber());
      if (asked == null) {
        block.release();
      } else {
        asked.listener.onBlock(header, block);
      }
    }

    @Override
    public void onRefusal(FetchRefusal refusal) {
      Asked asked = take(refusal.getNumber());
      if (asked != null) {
        asked.listener.onRefusal(refusal);
      }
    }

    @Override
    public void onClose(IOException cause) {
      decoder.close();
      end(cause);
    }

    void abandon(IOException cause) {
      end(cause);
      line.close();
    }

    /** Returns null if the data connection has just been abandoned. */
    private @Nullable Asked take(long number) {
      synchronized (FetchClient.this) {
        return owed.remove(number);
      }
    }

    private void end(IOException cause) {
      List<Asked> failed;
      synchronized (FetchClient.this) {
        stream = stream == this ? null : stream;
        failed = List.copyOf(owed.values());
        owed.clear();
      }
      if (!failed.isEmpty()) {
        observer.onFailure(cause);
        failed.forEach(asked -> asked.listener.onFailure(cause));
      }
    }
  }
}
