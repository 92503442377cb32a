package spacefs.node.blocks;

import static com.google.common.base.Preconditions.checkArgument;

import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.function.Consumer;
import spacefs.cache.Block;
import spacefs.cache.BlockIds;
import spacefs.cache.ReuseHistory;
import spacefs.core.BlockKey;
import spacefs.rpc.BlockWire;
import spacefs.rpc.proto.ManageReply;
import spacefs.rpc.proto.ManageRequest;

/** Loads, drops and counts given blocks on this node, for its own commands and for its peers'. */
final class Holdings {
  private static final Duration MAX_PAUSE = Duration.ofSeconds(2);

  private final MemoryTier memory;
  private final DiskCache disk;
  private final Fetcher fetcher;
  private final Backlog backlog;

  Holdings(MemoryTier memory, DiskCache disk, Fetcher fetcher, Backlog backlog) {

    this.memory = memory;
    this.disk = disk;
    this.fetcher = fetcher;
    this.backlog = backlog;
  }

  CompletableFuture<ManageReply> manage(ManageRequest request) {
    List<BlockKey> keys = BlockWire.decodeKeys(request.getKeysList());
    checkArgument(keys.size() == request.getLengthsCount(), "a malformed list of blocks");
    CompletableFuture<Void> done =
        switch (request.getAction()) {
          case COUNT -> CompletableFuture.completedFuture(null);
          case WARM -> warm(keys);
          case EVICT -> disk.remove(keys.stream().filter(memory::evict).toList());
          case UNRECOGNIZED -> throw new IllegalArgumentException("an unknown action");
        };
    return done.thenApply(unused -> count(keys, request.getLengthsList()));
  }

  /** Fetches the blocks, and gives each to {@code then}, which must not block or keep it. */
  CompletableFuture<Void> load(List<BlockKey> keys, Consumer<Block> then) {
    CompletableFuture<Void> pause = backlog.pause(MAX_PAUSE);
    return pause == null ? loadNow(keys, then) : pause.thenCompose(unused -> loadNow(keys, then));
  }

  private CompletableFuture<Void> loadNow(List<BlockKey> keys, Consumer<Block> then) {
    List<Fetch> started = new ArrayList<>();
    Consumer<Block> thenRelease = then.andThen(Block::release);
    CompletableFuture<?>[] loads =
        keys.stream()
            .map(key -> memory.load(key, started).thenAccept(thenRelease))
            .toArray(CompletableFuture<?>[]::new);
    fetcher.start(started);
    return CompletableFuture.allOf(loads);
  }

  private CompletableFuture<Void> warm(List<BlockKey> keys) {
    Consumer<Block> keep =
        block -> {
          memory.keep(block, false);
          disk.write(block, ReuseHistory.NEVER);
        };
    return load(keys, keep).thenCompose(unused -> disk.remove(List.of()));
  }

  private ManageReply count(List<BlockKey> keys, List<Integer> lengths) {
    CacheConfig config = memory.config();
    ManageReply.Builder tally =
        ManageReply.newBuilder()
            .setCapacityBytes(Math.max(config.pinnableBytes(), config.diskBytes()));
    synchronized (memory) {
      for (int i = 0; i < keys.size(); i++) {
        long length = lengths.get(i);
        Resident resident = memory.find(keys.get(i));
        boolean onDisk = disk.contents().contains(BlockIds.of(keys.get(i)));
        tally
            .setMemoryBytes(tally.getMemoryBytes() + (resident != null ? length : 0))
            .setDiskBytes(tally.getDiskBytes() + (onDisk ? length : 0))
            .setHeldBytes(tally.getHeldBytes() + (resident != null || onDisk ? length : 0))
            .setPinnedBytes(
                tally.getPinnedBytes() + (resident != null && resident.pins > 0 ? length : 0));
      }
    }
    return tally.build();
  }
}
