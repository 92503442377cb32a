package spacefs.server.blocks;

import com.codahale.metrics.Counter;
import com.codahale.metrics.MetricRegistry;
import io.grpc.ServerServiceDefinition;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.Deque;
import java.util.List;
import java.util.concurrent.ConcurrentLinkedDeque;
import java.util.concurrent.Executor;
import java.util.concurrent.ExecutorService;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import spacefs.cache.Block;
import spacefs.cache.BlockIds;
import spacefs.cache.CachePolicy;
import spacefs.cache.HintTable;
import spacefs.cache.ReuseHistory;
import spacefs.core.BlockKey;
import spacefs.core.FsException;
import spacefs.core.Threads;
import spacefs.rpc.BlockWire;
import spacefs.rpc.FetchCall;
import spacefs.rpc.FetchHandler;
import spacefs.rpc.OutgoingFrame;
import spacefs.rpc.Tasks;
import spacefs.rpc.proto.BlockHeader;
import spacefs.rpc.proto.BlocksGrpc;
import spacefs.rpc.proto.FetchRefusal;
import spacefs.rpc.proto.FetchRequest;

/**
 * Sends blocks to nodes, or tells a node which peer is getting the same block. With each block it
 * says when it last sent it, which is how nodes recognize a loop larger than their pooled cache.
 */
public final class BlockService implements AutoCloseable {
  private static final int READ_THREADS = 16;
  private static final int READS_PER_NODE = 8;

  /** One thread reads this many neighbouring blocks, in the order that a disk likes. */
  private static final int MAX_RUN_BLOCKS = 4;

  private final BlockSource source;
  private final ExecutorService readers = Threads.pool("block-read", READ_THREADS);
  private final Executor reading = Tasks.untilShutdown(readers);
  private final HintTable hints = new HintTable(CachePolicy.SERVER_HINTS);
  private final ReuseHistory history = new ReuseHistory(CachePolicy.SERVER_HISTORY);

  /** Last in, first out, so that the few buffers in use stay in the processor's cache. */
  private final Deque<ByteBuffer> spareBuffers = new ConcurrentLinkedDeque<>();

  private final Counter sentBytes;
  private final Counter redirects;

  public BlockService(BlockSource source, MetricRegistry metrics) {
    this.source = source;
    sentBytes = metrics.counter("blocks.sent.bytes");
    redirects = metrics.counter("blocks.redirects");
  }

  public ServerServiceDefinition definition() {
    return ServerServiceDefinition.builder(BlocksGrpc.SERVICE_NAME)
        .addMethod(BlockWire.FETCH, new FetchHandler(READS_PER_NODE, this::respond))
        .build();
  }

  /** Stops sending others to this node. */
  public synchronized void nodeLeft(long nodeId) {
    hints.nodeLeft(nodeId);
  }

  /** Returns once no read of the source is under way, unless one is stuck. */
  @Override
  public void close() {
    Tasks.finish(readers);
  }

  private void respond(FetchCall call) {
    List<FetchRefusal> redirected = new ArrayList<>();
    List<Supplier<OutgoingFrame>> run = new ArrayList<>();
    BlockKey next = null;
    for (int i = 0; i < call.keys().size(); i++) {
      int position = i;
      BlockKey key = call.keys().get(i);
      HintTable.Hint holder = hint(key, call.request());
      if (holder != null && call.request().getMayRedirect()) {
        redirected.add(BlockWire.encode(i, holder));
        continue;
      }
      if (!key.equals(next) || run.size() == MAX_RUN_BLOCKS) {
        call.sendLater(reading, run);
        run = new ArrayList<>();
      }
      run.add(() -> read(key, position));
      next = key.next();
    }
    call.sendLater(reading, run);
    redirects.inc(redirected.size());
    call.refuse(redirected);
  }

  private synchronized HintTable.@Nullable Hint hint(BlockKey key, FetchRequest request) {
    return hints.ask(
        BlockIds.of(key),
        request.getNode(),
        request.getTicket(),
        CachePolicy.SERVER_HINT_LIFE,
        System.nanoTime());
  }

  private synchronized long gapNanos(BlockKey key) {
    return history.record(BlockIds.of(key), System.nanoTime());
  }

  private OutgoingFrame read(BlockKey key, int position) {
    ByteBuffer spare = spareBuffers.pollFirst();
    ByteBuffer buffer = spare != null ? spare : ByteBuffer.allocateDirect(BlockKey.BLOCK_BYTES);
    try {
      source.read(key, buffer.clear());
    } catch (FsException e) {
      spareBuffers.addFirst(buffer);
      return OutgoingFrame.refusing(
          List.of(FetchRefusal.newBuilder().setPosition(position).setErrno(e.errno()).build()));
    }
    buffer.flip();
    BlockHeader.Builder header =
        BlockHeader.newBuilder()
            .setPosition(position)
            .setLength(buffer.remaining())
            .setChecksum(Block.checksumOf(key, buffer));
    long gap = gapNanos(key);
    if (gap != ReuseHistory.NEVER) {
      header.setGapNanos(gap);
    }
    sentBytes.inc(buffer.remaining());
    return OutgoingFrame.of(header.build(), List.of(buffer), () -> spareBuffers.addFirst(buffer));
  }
}
