package spacefs.node.blocks.peer;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import java.time.Duration;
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
import spacefs.node.blocks.memory.CacheMetrics;
import spacefs.node.blocks.memory.DiskCache;
import spacefs.node.blocks.memory.MemoryTier;
import spacefs.rpc.Tasks;
import spacefs.rpc.fetch.FetchHandler;
import spacefs.rpc.fetch.IncomingRequest;
import spacefs.rpc.fetch.Trail;
import spacefs.rpc.wire.BlockRequest;
import spacefs.rpc.wire.OutgoingFrame;

/**
 * Sends this node's blocks to its peers. It keeps hints as the server does, so that a block which
 * many want from it leaves it once and they pass it on.
 */
public final class BlockSender implements FetchHandler.Responder, AutoCloseable {
  private static final int THREADS = 4;
  private static final int MAX_HINTS = 8192;
  private static final Duration HINT_LIFE = Duration.ofSeconds(10);

  /** A node with no room for originals keeps a replica only briefly. */
  private static final Duration FULL_NODES_HINT_LIFE = Duration.ofSeconds(1);

  private final MemoryTier memory;
  private final DiskCache disk;
  private final Trail trail;
  private final CacheMetrics metrics;
  private final ExecutorService diskReaders = Threads.pool("peer-send", THREADS);

  @GuardedBy("this")
  private final HintTable hints = new HintTable(MAX_HINTS);

  private final FetchHandler handler;

  public BlockSender(
      MemoryTier memory, DiskCache disk, Trail trail, Executor network, CacheMetrics metrics) {
    this.memory = memory;
    this.disk = disk;
    this.trail = trail;
    this.metrics = metrics;
    handler = new FetchHandler(network, Tasks.untilShutdown(diskReaders), this);
  }

  public FetchHandler handler() {
    return handler;
  }

  @Override
  public void close() {
    diskReaders.shutdown();
  }

  @Override
  public void respond(IncomingRequest incoming) {
    BlockRequest blockRequest = incoming.blockRequest();
    BlockKey key = blockRequest.key();
    // Joined first, since a fetch that ends in between leaves its block in memory.
    CompletableFuture<Block> coming =
        blockRequest.hintTicket().isPresent()
            ? memory.join(key, blockRequest.hintTicket().getAsLong())
            : null;
    if (coming == null && memory.find(key) == null && !disk.contains(BlockIds.of(key))) {
      incoming.refuse();
      return;
    }
    HintTable.Hint holder = hint(incoming);
    if (coming != null) {
      sendWhenFetched(incoming, coming);
    } else if (holder != null && blockRequest.mayRedirect()) {
      incoming.redirect(holder);
    } else {
      SpaceCache.Served<Block> served = memory.serve(key, blockRequest.wantsOriginal());
      if (served == null) {
        incoming.readLater();
      } else {
        incoming.send(counted(served.value()), served.original(), trail);
      }
    }
  }

  @Override
  public void read(IncomingRequest incoming, OutgoingFrame frame) {
    Block block =
        disk.read(incoming.blockRequest().key(), incoming.blockRequest().urgent())
            .join()
            .orElse(null);
    if (block == null) {
      frame.add(incoming.refusal().build());
    } else {
      frame.add(incoming.number(), counted(block), false);
      frame.addTrail(incoming.wantedOf(trail));
    }
  }

  private synchronized HintTable.@Nullable Hint hint(IncomingRequest incoming) {
    BlockRequest blockRequest = incoming.blockRequest();
    Duration life = blockRequest.wantsOriginal() ? HINT_LIFE : FULL_NODES_HINT_LIFE;
    return hints.ask(
        BlockIds.of(blockRequest.key()),
        incoming.node(),
        blockRequest.ticket(),
        life,
        System.nanoTime());
  }

  @SuppressWarnings("FutureReturnValueIgnored")
  private void sendWhenFetched(IncomingRequest incoming, CompletableFuture<Block> coming) {
    coming.whenComplete(
        (block, failure) -> {
          if (block == null) {
            incoming.refuse();
            return;
          }
          var served = memory.serve(block.key(), incoming.blockRequest().wantsOriginal());
          if (served != null) {
            served.value().release();
          }
          incoming.send(counted(block), served != null && served.original(), trail);
        });
  }

  private Block counted(Block block) {
    metrics.servedBytes.inc(block.length());
    return block;
  }
}
