package spacefs.server.blocks;

import com.codahale.metrics.Counter;
import com.codahale.metrics.MetricRegistry;
import com.google.errorprone.annotations.concurrent.GuardedBy;
import java.nio.ByteBuffer;
import java.time.Duration;
import java.util.concurrent.Executor;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.ScheduledExecutorService;
import org.jspecify.annotations.Nullable;
import spacefs.cache.Block;
import spacefs.cache.BlockIds;
import spacefs.cache.CachePolicy;
import spacefs.cache.HintTable;
import spacefs.cache.ReuseHistory;
import spacefs.core.BlockKey;
import spacefs.core.FsException;
import spacefs.core.Threads;
import spacefs.rpc.Line;
import spacefs.rpc.Tasks;
import spacefs.rpc.fetch.FetchHandler;
import spacefs.rpc.fetch.IncomingRequest;
import spacefs.rpc.fetch.Trail;
import spacefs.rpc.proto.BlockHeader;
import spacefs.rpc.wire.OutgoingFrame;

/**
 * Sends blocks to nodes, or tells a node which peer is getting the same block. With each block it
 * says when it last sent it, which is how nodes recognize a loop larger than their pooled cache. It
 * also keeps the order in which it has sent files to each node, for those that come after.
 */
public final class BlockService implements FetchHandler.Responder, AutoCloseable {
  private static final int READ_THREADS = 16;
  private static final int TRAIL_STEPS = 1 << 16;
  private static final Duration KEEP_ALIVE = Duration.ofSeconds(1);

  private final BlockSource source;
  private final ExecutorService readers = Threads.pool("block-read", READ_THREADS);

  @GuardedBy("this")
  private final HintTable hints = new HintTable(CachePolicy.SERVER_HINTS);

  @GuardedBy("this")
  private final ReuseHistory history = new ReuseHistory(CachePolicy.SERVER_HISTORY);

  private final ScheduledExecutorService timer =
      Executors.newSingleThreadScheduledExecutor(Threads.named("block-timer"));
  private final Trail trail = new Trail(TRAIL_STEPS);
  private final FetchHandler handler;
  private final Counter sentBytes;
  private final Counter redirects;

  public BlockService(BlockSource source, Executor network, MetricRegistry metrics) {
    this.source = source;
    handler = new FetchHandler(network, Tasks.untilShutdown(readers), this);
    Threads.repeat(timer, KEEP_ALIVE, handler::keepAlive);
    sentBytes = metrics.counter("blocks.sent.bytes");
    redirects = metrics.counter("blocks.redirects");
  }

  public Line.Acceptor acceptor() {
    return handler;
  }

  /** Stops sending others to this node. */
  public synchronized void nodeLeft(long nodeId) {
    hints.nodeLeft(nodeId);
  }

  /** Returns once no read of the source is under way, unless one is stuck. */
  @Override
  public void close() {
    timer.shutdownNow();
    Tasks.finish(readers);
  }

  @Override
  public void respond(IncomingRequest incoming) {
    HintTable.Hint holder = hint(incoming);
    if (holder != null && incoming.blockRequest().mayRedirect()) {
      redirects.inc();
      incoming.redirect(holder);
    } else {
      incoming.readLater();
    }
  }

  private synchronized HintTable.@Nullable Hint hint(IncomingRequest incoming) {
    return hints.ask(
        BlockIds.of(incoming.blockRequest().key()),
        incoming.node(),
        incoming.blockRequest().ticket(),
        CachePolicy.SERVER_HINT_LIFE,
        System.nanoTime());
  }

  private synchronized long gapNanos(BlockKey key) {
    return history.record(BlockIds.of(key), System.nanoTime());
  }

  @Override
  public void read(IncomingRequest incoming, OutgoingFrame frame) {
    BlockKey key = incoming.blockRequest().key();
    ByteBuffer buffer = frame.room();
    try {
      source.read(key, buffer);
    } catch (FsException e) {
      frame.add(incoming.refusal().setErrno(e.errno()).build());
      return;
    }
    buffer.flip();
    BlockHeader.Builder header =
        BlockHeader.newBuilder()
            .setNumber(incoming.number())
            .setLength(buffer.remaining())
            .setChecksum(Block.checksumOf(key, buffer));
    long gap = gapNanos(key);
    if (gap != ReuseHistory.NEVER) {
      header.setGapNanos(gap);
    }
    sentBytes.inc(buffer.remaining());
    frame.addFromRoom(header.build());
    // First blocks only, or one large file would push everything else off the trail.
    if (key.index() == 0) {
      frame.addTrail(incoming.wantedOf(trail));
      trail.add(incoming.node(), key);
    }
  }
}
