package spacefs.node.blocks.admin;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.primitives.Ints;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.function.Consumer;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import spacefs.cache.Arena;
import spacefs.cache.Block;
import spacefs.cache.BlockIds;
import spacefs.cache.DiskTier;
import spacefs.cache.ReuseHistory;
import spacefs.core.BlockKey;
import spacefs.core.FileId;
import spacefs.node.blocks.CacheConfig;
import spacefs.node.blocks.fetch.Fetcher;
import spacefs.node.blocks.fetch.ReadAhead;
import spacefs.node.blocks.memory.Backlog;
import spacefs.node.blocks.memory.DiskCache;
import spacefs.node.blocks.memory.Fetch;
import spacefs.node.blocks.memory.MemoryTier;
import spacefs.node.blocks.memory.Resident;
import spacefs.rpc.proto.ManageReply;
import spacefs.rpc.proto.ManageRequest;
import spacefs.rpc.wire.BlockWire;

/** Loads, drops and counts given blocks on this node, for its own commands and for its peers'. */
public final class Holdings {
  private static final Duration MAX_PAUSE = Duration.ofSeconds(2);

  private final MemoryTier memory;
  private final DiskCache disk;
  private final Fetcher fetcher;
  private final ReadAhead readAhead;
  private final Backlog backlog;

  public Holdings(
      MemoryTier memory, DiskCache disk, Fetcher fetcher, ReadAhead readAhead, Backlog backlog) {
    this.memory = memory;
    this.readAhead = readAhead;
    this.disk = disk;
    this.fetcher = fetcher;
    this.backlog = backlog;
  }

  public CompletableFuture<ManageReply> manage(ManageRequest request) {
    List<BlockKey> keys = BlockWire.decodeKeys(request.getKeysList());
    checkArgument(keys.size() == request.getLengthsCount(), "a malformed list of blocks");
    CompletableFuture<Void> done =
        switch (request.getAction()) {
          case COUNT -> CompletableFuture.completedFuture(null);
          case WARM -> warm(keys);
          case EVICT -> evict(keys);
          case UNRECOGNIZED -> throw new IllegalArgumentException("an unknown action");
        };
    return done.thenApply(unused -> count(keys, request.getLengthsList()));
  }

  /** Fetches the blocks, and gives each to {@code then}, which must not block or keep it. */
  CompletableFuture<Void> load(List<BlockKey> keys, Consumer<Block> then) {
    CompletableFuture<Void> pause = backlog.pause(MAX_PAUSE);
    return pause == null ? loadNow(keys, then) : pause.thenCompose(unused -> loadNow(keys, then));
  }

  private CompletableFuture<Void> evict(List<BlockKey> keys) {
    Set<FileId> files = keys.stream().map(BlockKey::file).collect(Collectors.toSet());
    readAhead.stopFollowing(followed -> files.contains(followed.file()));
    return disk.remove(
        keys.stream()
            .flatMap(key -> Stream.concat(Stream.of(key), slicesOf(key)))
            .filter(memory::evict)
            .toList());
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
            .setCapacityBytes(
                Math.max(
                    config.pinnableBytes() - memory.pinnedBytes(),
                    Math.min(
                        config.diskBytes(), (long) DiskTier.MAX_BLOCKS * BlockKey.BLOCK_BYTES)));
    synchronized (memory) {
      for (int i = 0; i < keys.size(); i++) {
        count(keys.get(i), lengths.get(i), tally);
      }
    }
    return tally.build();
  }

  private void count(BlockKey key, int length, ManageReply.Builder tally) {
    Resident whole = memory.find(key);
    boolean wholeOnDisk = disk.contains(BlockIds.of(key));
    for (int slice = 0; slice < BlockKey.SLICES; slice++) {
      int bytes =
          Ints.constrainToRange(length - slice * BlockKey.SLICE_BYTES, 0, BlockKey.SLICE_BYTES);
      boolean inMemory = whole != null || memory.find(key.withSlice(slice)) != null;
      boolean onDisk = wholeOnDisk || disk.contains(BlockIds.of(key.withSlice(slice)));
      tally
          .setMemoryBytes(tally.getMemoryBytes() + (inMemory ? bytes : 0))
          .setDiskBytes(tally.getDiskBytes() + (onDisk ? bytes : 0))
          .setHeldBytes(tally.getHeldBytes() + (inMemory || onDisk ? bytes : 0));
    }
    if (whole != null && whole.isPinned()) {
      tally
          .setPinnedBytes(tally.getPinnedBytes() + length)
          .setPinnedPageBytes(tally.getPinnedPageBytes() + Arena.chargeFor(length));
    }
  }

  private static Stream<BlockKey> slicesOf(BlockKey key) {
    return IntStream.range(0, BlockKey.SLICES).mapToObj(key::withSlice);
  }
}
