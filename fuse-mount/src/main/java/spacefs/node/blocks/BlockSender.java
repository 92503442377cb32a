package spacefs.node.blocks;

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
import spacefs.rpc.FetchHandler;
import spacefs.rpc.Order;
import spacefs.rpc.OutgoingFrame;
import spacefs.rpc.Tasks;
import spacefs.rpc.Want;

/**
 * Sends this node's blocks to its peers. It keeps hints as the server does, so that a block which
 * many want from it leaves it once and they pass it on.
 */
final class BlockSender implements FetchHandler.Responder, AutoCloseable {
  private static final int THREADS = 4;
  private static final int MAX_HINTS = 8192;
  private static final Duration HINT_LIFE = Duration.ofSeconds(10);

  /** A node with no room for originals keeps a replica only briefly. */
  private static final Duration FULL_NODES_HINT_LIFE = Duration.ofSeconds(1);

  private final MemoryTier memory;
  private final DiskCache disk;
  private final CacheMetrics metrics;
  private final ExecutorService diskReaders = Threads.pool("peer-send", THREADS);
  private final HintTable hints = new HintTable(MAX_HINTS);
  private final FetchHandler handler;

  BlockSender(MemoryTier memory, DiskCache disk, Executor network, CacheMetrics metrics) {
    this.memory = memory;
    this.disk = disk;
    this.metrics = metrics;
    handler = new FetchHandler(network, Tasks.untilShutdown(diskReaders), this);
  }

  FetchHandler handler() {
    return handler;
  }

  @Override
  public void close() {
    diskReaders.shutdown();
  }

  @Override
  public void respond(Order order) {
    Want want = order.want();
    BlockKey key = want.key();
    // Joined first, since a fetch that ends in between leaves its block in memory.
    CompletableFuture<Block> coming =
        want.hintTicket().isPresent() ? memory.join(key, want.hintTicket().getAsLong()) : null;
    if (coming == null && memory.find(key) == null && !disk.contains(BlockIds.of(key))) {
      order.refuse();
      return;
    }
    HintTable.Hint holder = hint(order);
    if (coming != null) {
      sendWhenFetched(order, coming);
    } else if (holder != null && want.mayRedirect()) {
      order.redirect(holder);
    } else {
      SpaceCache.Served<Block> served = memory.serve(key, want.wantsOriginal());
      if (served == null) {
        order.readLater();
      } else {
        order.send(counted(served.value()), served.original());
      }
    }
  }

  @Override
  public void read(Order order, OutgoingFrame frame) {
    Block block = disk.read(order.want().key(), order.want().urgent()).join().orElse(null);
    if (block == null) {
      frame.add(order.refusal().build());
    } else {
      frame.add(order.number(), counted(block), false);
    }
  }

  private synchronized HintTable.@Nullable Hint hint(Order order) {
    Want want = order.want();
    Duration life = want.wantsOriginal() ? HINT_LIFE : FULL_NODES_HINT_LIFE;
    return hints.ask(BlockIds.of(want.key()), order.node(), want.ticket(), life, System.nanoTime());
  }

  @SuppressWarnings("FutureReturnValueIgnored")
  private void sendWhenFetched(Order order, CompletableFuture<Block> coming) {
    coming.whenComplete(
        (block, failure) -> {
          if (block == null) {
            order.refuse();
            return;
          }
          var served = memory.serve(block.key(), order.want().wantsOriginal());
          if (served != null) {
            served.value().release();
          }
          order.send(counted(block), served != null && served.original());
        });
  }

  private Block counted(Block block) {
    metrics.servedBytes.inc(block.length());
    return block;
  }
}
