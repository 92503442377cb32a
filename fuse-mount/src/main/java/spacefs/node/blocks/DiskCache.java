package spacefs.node.blocks;

import static java.util.Objects.requireNonNull;

import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.RejectedExecutionException;
import java.util.function.Consumer;
import java.util.function.LongConsumer;
import org.jspecify.annotations.Nullable;
import spacefs.cache.Arena;
import spacefs.cache.Block;
import spacefs.cache.BlockIds;
import spacefs.cache.DiskTier;
import spacefs.cache.LowerTier;
import spacefs.core.BlockKey;
import spacefs.core.Threads;
import spacefs.rpc.Tasks;

/** Gives the {@link DiskTier}, if the node has one, its threads: one writer and a few readers. */
final class DiskCache implements AutoCloseable {
  private static final int READ_THREADS = 8;

  private final @Nullable DiskTier tier;
  private final Arena arena;
  private final Backlog backlog;
  private final ExecutorService writer = Threads.pool("disk-write", 1);
  private final ExecutorService readers = Threads.pool("disk-read", READ_THREADS);
  private volatile LongConsumer changed = id -> {};

  DiskCache(CacheConfig config, Arena arena, Backlog backlog, CacheMetrics metrics) {
    this.arena = arena;
    this.backlog = backlog;
    DiskTier opened =
        config.diskBytes() == 0
            ? null
            : new DiskTier(
                requireNonNull(config.diskDirectory()),
                config.diskBytes(),
                System::nanoTime,
                this::changed,
                metrics.diskErrors);
    tier = opened;
    metrics.gauge("disk.capacity.bytes", config::diskBytes);
    metrics.gauge("disk.used.bytes", () -> opened == null ? 0 : opened.usedBytes());
  }

  /** Has {@code listener} told of each block that comes or goes. */
  void onChange(LongConsumer listener) {
    changed = listener;
  }

  LowerTier contents() {
    return tier == null ? LowerTier.NONE : tier;
  }

  /** Blocks. Returns the block, which the caller releases, if it is here and intact. */
  @Nullable Block read(BlockKey key) {
    return tier == null ? null : tier.read(key, arena);
  }

  void readLater(BlockKey key, Consumer<@Nullable Block> then) {
    try {
      readers.execute(() -> then.accept(read(key)));
    } catch (RejectedExecutionException closed) {
      then.accept(null);
    }
  }

  /** Writes the block behind the caller's back, unless the disk is too far behind. */
  void write(Block block, long gapNanos) {
    DiskTier disk = tier;
    int bytes = Arena.chargeFor(block.length());
    if (disk != null && backlog.tryAdd(bytes)) {
      block.retain();
      Tasks.untilShutdown(writer)
          .execute(
              () -> {
                try {
                  disk.put(block, gapNanos);
                } finally {
                  block.release();
                  backlog.remove(bytes);
                }
              });
    }
  }

  /** Completes when these blocks are gone and all earlier writes are done. */
  CompletableFuture<Void> remove(List<BlockKey> keys) {
    DiskTier disk = tier;
    return disk == null
        ? CompletableFuture.completedFuture(null)
        : CompletableFuture.runAsync(() -> keys.forEach(k -> disk.remove(BlockIds.of(k))), writer);
  }

  @Override
  public void close() {
    if (tier != null) {
      Tasks.untilShutdown(writer).execute(tier::close);
    }
    readers.shutdown();
    Tasks.finish(writer);
  }

  private void changed(long id) {
    changed.accept(id);
  }
}
