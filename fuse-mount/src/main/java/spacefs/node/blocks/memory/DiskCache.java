package spacefs.node.blocks.memory;

import static java.util.Objects.requireNonNull;

import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.function.LongConsumer;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import spacefs.cache.Arena;
import spacefs.cache.Block;
import spacefs.cache.BlockIds;
import spacefs.cache.DiskTier;
import spacefs.cache.LowerTier;
import spacefs.core.BlockKey;
import spacefs.node.blocks.CacheConfig;

/**
 * Gives the {@link DiskTier}, if the node has one, its threads: one writer and a few readers. While
 * the disk hangs, the tier seems empty.
 */
@SuppressWarnings("FutureReturnValueIgnored")
public final class DiskCache implements LowerTier, AutoCloseable {
  private static final Logger log = LoggerFactory.getLogger(DiskCache.class);
  private static final int READ_THREADS = 8;

  /** A tier that takes longer comes into use while the mount runs. */
  private static final Duration OPENING_TIME = Duration.ofSeconds(5);

  private final @Nullable DiskTier tier;
  private final Arena arena;
  private final Backlog backlog;
  private final CacheMetrics metrics;
  private final DiskQueue writer = new DiskQueue("disk-write", 1);
  private final DiskQueue readers = new DiskQueue("disk-read", READ_THREADS);
  private volatile LongConsumer changed = id -> {};

  public DiskCache(CacheConfig config, Arena arena, Backlog backlog, CacheMetrics metrics) {
    this.arena = arena;
    this.backlog = backlog;
    this.metrics = metrics;
    DiskTier made =
        config.diskBytes() == 0
            ? null
            : new DiskTier(
                requireNonNull(config.diskDirectory()),
                config.diskBytes(),
                System::nanoTime,
                this::changed,
                metrics.diskErrors);
    tier = made;
    metrics.gauge("disk.capacity.bytes", config::diskBytes);
    metrics.gauge("disk.used.bytes", () -> made == null ? 0 : made.usedBytes());
    if (made != null) {
      writer
          .submit(made::open)
          .copy()
          .completeOnTimeout(null, OPENING_TIME.toMillis(), TimeUnit.MILLISECONDS)
          .join();
    }
  }

  /** Has {@code listener} told of each block that comes or goes. */
  public void onChange(LongConsumer listener) {
    changed = listener;
  }

  @Override
  public boolean contains(long id) {
    return tier != null && !hangs() && tier.contains(id);
  }

  @Override
  public long[] ids() {
    return tier == null ? new long[0] : tier.ids();
  }

  /** Gives the block, which the caller releases, if it is here and intact. */
  public CompletableFuture<Optional<Block>> read(BlockKey key, boolean urgent) {
    DiskTier disk = tier;
    return disk == null
        ? CompletableFuture.completedFuture(Optional.empty())
        : readers.submit(
            urgent,
            () -> Optional.ofNullable(disk.read(key, arena)).map(this::counted),
            Block::release);
  }

  /** Writes the block behind the caller's back, unless the disk is too far behind. */
  public void write(Block block, long gapNanos) {
    DiskTier disk = tier;
    int bytes = Arena.chargeFor(block.length());
    if (disk == null || hangs() || !backlog.tryAdd(bytes)) {
      return;
    }
    // A write that is given up on may still be running, so whichever comes first takes the block.
    AtomicBoolean taken = new AtomicBoolean();
    block.retain();
    writer
        .submit(
            () -> {
              if (!taken.getAndSet(true)) {
                try {
                  disk.put(block, gapNanos);
                } finally {
                  block.release();
                }
              }
            })
        .thenRun(
            () -> {
              if (!taken.getAndSet(true)) {
                block.release();
              }
              backlog.remove(bytes);
            });
  }

  /** Completes when these blocks are gone and all earlier writes are done, or the disk hangs. */
  public CompletableFuture<Void> remove(List<BlockKey> keys) {
    DiskTier disk = tier;
    return disk == null
        ? CompletableFuture.completedFuture(null)
        : writer.submit(() -> keys.forEach(key -> disk.remove(BlockIds.of(key)))).thenRun(() -> {});
  }

  public void tick() {
    boolean hung = hangs();
    writer.tick();
    readers.tick();
    if (hangs() && !hung) {
      metrics.diskErrors.inc();
      log.warn(
          "The disk cache does not answer and is left out, which costs speed only; check that disk");
    }
  }

  @Override
  public void close() {
    if (tier != null) {
      writer.submit(tier::close);
    }
    readers.finish();
    writer.finish();
  }

  private boolean hangs() {
    return writer.isStalled() || readers.isStalled();
  }

  private Block counted(Block block) {
    metrics.diskBytes.inc(block.length());
    return block;
  }

  private void changed(long id) {
    changed.accept(id);
  }
}
