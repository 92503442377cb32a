package spacefs.rpc;

import com.google.common.collect.Lists;
import com.google.common.util.concurrent.MoreExecutors;
import io.grpc.CallOptions;
import io.grpc.Channel;
import io.grpc.ClientCall;
import io.grpc.Metadata;
import io.grpc.Status;
import java.io.IOException;
import java.io.InputStream;
import java.time.Duration;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.Executor;
import org.jspecify.annotations.Nullable;
import spacefs.cache.Arena;
import spacefs.cache.Block;
import spacefs.core.BlockKey;
import spacefs.rpc.proto.BlockHeader;
import spacefs.rpc.proto.FetchRefusal;
import spacefs.rpc.proto.FetchRequest;

/**
 * Asks the server or one peer for blocks, and copies them from the network into an arena.
 *
 * <p>All fetches share one stream, since a call costs gRPC more than a small block does. It opens
 * with the first fetch and after each failure. The monitor guards the lists, and is never held in a
 * call to gRPC or a listener.
 */
public final class FetchClient {
  /** Hears the outcome for one block: one call, as a rule on the network's threads. */
  public interface Listener {
    /** Takes over the reference to the block. */
    void onBlock(BlockHeader header, Block block);

    void onRefusal(FetchRefusal refusal);

    /** The stream has ended. DATA_LOSS means that a frame was bad. */
    void onFailure(Status status);
  }

  /** Hears of the stream as a whole. */
  public interface Observer {
    /** A frame came, if only an empty one. */
    default void onFrame() {}

    /** The stream ended with blocks owed. Comes before their listeners are told. */
    default void onFailure(Status status) {}
  }

  /** Within one process this is the only flow control, and each frame holds a whole buffer. */
  private static final int FRAMES_AHEAD = 4;

  /** An open stream would keep gRPC from ever closing an unused connection. */
  private static final Duration MAX_IDLE = Duration.ofMinutes(1);

  private record Asked(Want want, Listener listener, long nanos) {}

  private final long node;
  private final Channel channel;
  private final Arena arena;
  private final Observer observer;

  /** Makes every call on a stream, as those are not thread-safe. */
  private final Executor caller;

  private List<Asked> unsent = new ArrayList<>();
  private boolean sendQueued;
  private @Nullable Stream stream;
  private long lastAskedNanos;

  public FetchClient(long node, Channel channel, Executor network, Arena arena, Observer observer) {
    this.node = node;
    this.channel = channel;
    this.arena = arena;
    this.observer = observer;
    caller = MoreExecutors.newSequentialExecutor(network);
  }

  /** Asks for the block with the next {@link #flush}. */
  public synchronized void add(Want want, Listener listener) {
    lastAskedNanos = System.nanoTime();
    unsent.add(new Asked(want, listener, lastAskedNanos));
  }

  /** Has the network's next turn send all that has been added by then. */
  public void flush() {
    synchronized (this) {
      if (sendQueued) {
        return;
      }
      sendQueued = true;
    }
    caller.execute(this::send);
  }

  /** How many blocks have been added and not answered. */
  public synchronized int load() {
    return unsent.size() + (stream == null ? 0 : stream.owed.size());
  }

  /** The listeners of the blocks that have been sent for and not answered. */
  public synchronized List<Listener> waiting() {
    return stream == null ? List.of() : stream.owed.values().stream().map(Asked::listener).toList();
  }

  /** Ends the stream if it has owed a block for this long, or has been idle for a while. */
  public void expire(Duration deadline) {
    Stream expired;
    synchronized (this) {
      expired = stream;
      if (expired == null) {
        return;
      }
      boolean idle = expired.owed.isEmpty();
      long since = idle ? lastAskedNanos : expired.owed.values().iterator().next().nanos;
      if (System.nanoTime() - since < (idle ? MAX_IDLE : deadline).toNanos()) {
        return;
      }
      stream = null;
    }
    expired.abandon(Status.DEADLINE_EXCEEDED);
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
      to = stream == null ? new Stream() : stream;
      stream = to;
      for (Asked asked : batch) {
        to.owed.put(to.nextNumber++, asked);
      }
    }
    for (List<Asked> part : Lists.partition(batch, BlockWire.MAX_KEYS)) {
      to.call().sendMessage(BlockWire.encode(node, Lists.transform(part, Asked::want)));
    }
  }

  private final class Stream extends ClientCall.Listener<InputStream>
      implements FrameDecoder.Receiver {
    final Map<Long, Asked> owed = new LinkedHashMap<>();
    long nextNumber;

    private volatile @Nullable ClientCall<FetchRequest, InputStream> call;

    /** The first use, which is always a send, starts it. */
    ClientCall<FetchRequest, InputStream> call() {
      ClientCall<FetchRequest, InputStream> started = call;
      if (started == null) {
        started = channel.newCall(BlockWire.FETCH, CallOptions.DEFAULT);
        call = started;
        started.start(this, new Metadata());
        started.request(FRAMES_AHEAD);
      }
      return started;
    }

    @Override
    public void onMessage(InputStream frame) {
      observer.onFrame();
      try {
        FrameDecoder.decode(frame, arena, this);
        call().request(1);
      } catch (IOException e) {
        abandon(Status.DATA_LOSS.withDescription(e.getMessage()));
      }
    }

    @Override
    public @Nullable BlockKey keyOf(long number) {
      synchronized (FetchClient.this) {
        Asked asked = owed.get(number);
        return asked == null ? null : asked.want.key();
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
    public void onClose(Status status, Metadata trailers) {
      end(status.isOk() ? Status.DATA_LOSS.withDescription("some blocks went unanswered") : status);
    }

    void abandon(Status status) {
      end(status);
      caller.execute(() -> call().cancel(status.getCode().name(), null));
    }

    /** Returns null if the stream has just been abandoned. */
    private @Nullable Asked take(long number) {
      synchronized (FetchClient.this) {
        return owed.remove(number);
      }
    }

    private void end(Status status) {
      List<Asked> failed;
      synchronized (FetchClient.this) {
        stream = stream == this ? null : stream;
        failed = List.copyOf(owed.values());
        owed.clear();
      }
      if (!failed.isEmpty()) {
        observer.onFailure(status);
        failed.forEach(asked -> asked.listener.onFailure(status));
      }
    }
  }
}
