package spacefs.node.blocks;

import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Executor;
import java.util.concurrent.ExecutorService;
import org.jspecify.annotations.Nullable;
import spacefs.cache.Block;
import spacefs.cache.BlockIds;
import spacefs.cache.HintTable;
import spacefs.cache.SpaceCache;
import spacefs.core.BlockKey;
import spacefs.core.Threads;
import spacefs.rpc.BlockWire;
import spacefs.rpc.FetchCall;
import spacefs.rpc.FetchHandler;
import spacefs.rpc.OutgoingFrame;
import spacefs.rpc.Tasks;
import spacefs.rpc.proto.FetchRefusal;
import spacefs.rpc.proto.FetchRequest;

/**
 * Sends this node's blocks to its peers. It keeps hints as the server does, so that a block which
 * many want from it leaves it once and they pass it on.
 */
final class BlockSender implements AutoCloseable {
  private static final int THREADS = 4;
  private static final int SENDS_PER_PEER = 4;
  private static final int MAX_HINTS = 8192;
  private static final Duration HINT_LIFE = Duration.ofSeconds(10);

  /** A node with no room for originals keeps a replica only briefly. */
  private static final Duration FULL_NODES_HINT_LIFE = Duration.ofSeconds(1);

  private final MemoryTier memory;
  private final DiskCache disk;
  private final CacheMetrics metrics;
  private final Executor network;
  private final ExecutorService diskReaders = Threads.pool("peer-send", THREADS);
  private final Executor reading = Tasks.untilShutdown(diskReaders);
  private final HintTable hints = new HintTable(MAX_HINTS);
  private final FetchHandler handler;

  BlockSender(MemoryTier memory, DiskCache disk, Executor network, CacheMetrics metrics) {
    this.network = network;
    this.memory = memory;
    this.disk = disk;
    this.metrics = metrics;
    handler = new FetchHandler(SENDS_PER_PEER, this::respond);
  }

  FetchHandler handler() {
    return handler;
  }

  @Override
  public void close() {
    diskReaders.shutdown();
  }

  private void respond(FetchCall call) {
    FetchRequest request = call.request();
    List<FetchRefusal> refusals = new ArrayList<>();
    for (int i = 0; i < call.keys().size(); i++) {
      BlockKey key = call.keys().get(i);
      // Joined first, since a fetch that ends in between leaves its block in memory.
      CompletableFuture<Block> coming =
          request.hasHintTicket() ? memory.join(key, request.getHintTicket()) : null;
      boolean here = memory.find(key) != null || disk.contents().contains(BlockIds.of(key));
      HintTable.Hint holder = here || coming != null ? hint(key, request) : null;
      if (coming != null) {
        sendWhenFetched(call, i, coming);
      } else if (holder != null && request.getMayRedirect()) {
        refusals.add(BlockWire.encode(i, holder));
      } else if (here) {
        send(call, i);
      } else {
        refusals.add(refusal(i).build());
      }
    }
    call.refuse(refusals);
  }

  private synchronized HintTable.@Nullable Hint hint(BlockKey key, FetchRequest request) {
    Duration life = request.getWantsOriginal() ? HINT_LIFE : FULL_NODES_HINT_LIFE;
    return hints.ask(
        BlockIds.of(key), request.getNode(), request.getTicket(), life, System.nanoTime());
  }

  private void send(FetchCall call, int position) {
    BlockKey key = call.keys().get(position);
    SpaceCache.Served<Block> served = memory.serve(key, call.request().getWantsOriginal());
    if (served != null) {
      call.send(network, frame(position, served.value(), served.original()));
    } else {
      call.sendLater(reading, List.of(() -> frame(position, disk.read(key), false)));
    }
  }

  @SuppressWarnings("FutureReturnValueIgnored")
  private void sendWhenFetched(FetchCall call, int position, CompletableFuture<Block> coming) {
    coming.whenComplete(
        (block, failure) -> {
          var served =
              block == null ? null : memory.serve(block.key(), call.request().getWantsOriginal());
          if (served != null) {
            served.value().release();
          }
          call.send(network, frame(position, block, served != null && served.original()));
        });
  }

  private OutgoingFrame frame(int position, @Nullable Block block, boolean original) {
    if (block == null) {
      return OutgoingFrame.refusing(List.of(refusal(position).build()));
    }
    metrics.servedBytes.inc(block.length());
    return OutgoingFrame.of(position, block, original);
  }

  private static FetchRefusal.Builder refusal(int position) {
    return FetchRefusal.newBuilder().setPosition(position);
  }
}
