package spacefs.node.blocks.memory;

import static java.util.Objects.requireNonNull;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import com.google.errorprone.annotations.concurrent.GuardedBy;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.SplittableRandom;
import java.util.concurrent.CompletableFuture;
import java.util.function.Consumer;
import java.util.function.Function;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;
import spacefs.cache.Arena;
import spacefs.cache.Block;
import spacefs.cache.BlockIds;
import spacefs.cache.CachePolicy;
import spacefs.cache.Eviction;
import spacefs.cache.Listing;
import spacefs.cache.LowerTier;
import spacefs.cache.ReuseHistory;
import spacefs.cache.SpaceCache;
import spacefs.core.BlockKey;
import spacefs.core.FileView;
import spacefs.core.FsException;
import spacefs.node.blocks.CacheConfig;
import spacefs.prefetch.PrefetchBudget;
import spacefs.prefetch.Slicing;

/**
 * The blocks in memory and those on their way there, around one {@link SpaceCache}.
 *
 * <p>This object's monitor is the data path's one lock; the prefetchers run under it too. Nothing
 * is copied, sent or completed while it is held, so methods add the fetches that they create to a
 * list, which the caller then starts. Every block that leaves here carries a reference for whoever
 * gets it.
 */
public final class MemoryTier {
  public enum Source {
    DISK,
    PEER,
    SERVER
  }

  private static final int MAX_SWEEPING_BYTES = 12 << 20;

  private static final int MAX_SLICES = 1 << 16;

  /** Where the evicted originals go. Returns false if they cannot. */
  private Predicate<Eviction<Resident>> relocator = eviction -> false;

  private volatile Runnable sweeper = () -> {};

  private final CacheMetrics metrics;
  private final Backlog backlog;
  private final LowerTier disk;
  private final SpaceCache<Resident> policy;
  private final PrefetchBudget budget;

  @GuardedBy("this")
  private final Map<BlockKey, Fetch> fetches = new HashMap<>();

  private volatile CacheConfig config;

  @GuardedBy("this")
  private int sweepingBytes;

  private int slices;

  @GuardedBy("this")
  private long pinnedBytes;

  /** Unless zero, sweeps wait until no more than this is under way, so that they go in batches. */
  @GuardedBy("this")
  private int resumeAtBytes;

  public MemoryTier(
      long node, CacheConfig config, LowerTier disk, Backlog backlog, CacheMetrics metrics) {
    this.metrics = metrics;
    this.backlog = backlog;
    this.disk = disk;
    this.config = config;
    policy =
        new SpaceCache<>(
            node,
            config.cacheBytes(),
            config.policy(),
            System::nanoTime,
            new SplittableRandom(),
            disk,
            peer -> new Listing(),
            new Departures());
    budget =
        new PrefetchBudget(
            CachePolicy.prefetchBudgetBytes(config.cacheBytes()),
            CachePolicy.PREFETCH_PATIENCE,
            policy::unpin);
    metrics.gauge("cache.capacity.bytes", () -> this.config.cacheBytes());
    metrics.gauge("cache.used.bytes", () -> ask(SpaceCache::usedBytes));
    metrics.gauge("gossip.peers", () -> ask(SpaceCache::knownPeers));
    metrics.gauge("gossip.held.bytes", () -> ask(SpaceCache::digestBytes));
    metrics.gauge("prefetch.budget.bytes", () -> ask(unused -> budget.limitBytes()));
    metrics.gauge("prefetch.held.bytes", () -> ask(unused -> budget.heldBytes()));
    metrics.gauge("prefetch.peak.bytes", () -> ask(unused -> budget.peakBytes()));
  }

  /** With the size that the cache has now. */
  public CacheConfig config() {
    return config;
  }

  public synchronized void resize(long cacheBytes) {
    config = config.withCacheBytes(cacheBytes);
    budget.resize(CachePolicy.prefetchBudgetBytes(cacheBytes));
    policy.resize(cacheBytes);
  }

  public synchronized void relocateWith(Predicate<Eviction<Resident>> relocator) {
    this.relocator = relocator;
  }

  /** {@code sweeper} is called, outside the lock, when sweeps that were refused may go on. */
  public void resumeSweepsWith(Runnable sweeper) {
    this.sweeper = sweeper;
  }

  public synchronized <T> T ask(Function<SpaceCache<Resident>, T> question) {
    return question.apply(policy);
  }

  public synchronized void tell(Consumer<SpaceCache<Resident>> change) {
    change.accept(policy);
  }

  /** A program reads {@code bytes} of the block. */
  public synchronized CompletableFuture<Block> read(BlockKey key, int bytes, List<Fetch> started) {
    long id = BlockIds.of(key);
    Resident resident = matching(policy.read(id, bytes), key);
    if (resident != null) {
      countRead(id, resident, bytes);
      return CompletableFuture.completedFuture(resident.block.retain());
    }
    Fetch fetch = fetchOf(key, id, Fetch.Purpose.DEMAND, started);
    fetch.demandedBytes += bytes;
    return waitFor(fetch);
  }

  /** The result is good only under the lock. */
  public Slicing.Known knownOf(FileView file) {
    return new Slicing.Known() {
      @Override
      public boolean holdsBlock(long index) {
        return holds(file.key(index));
      }

      @Override
      public boolean holdsSlice(long index, int slice) {
        return holds(file.key(index).withSlice(slice));
      }

      @Override
      public boolean peerHoldsBlock(long index) {
        return peerHolds(file.key(index));
      }

      @Override
      public boolean hasRoomForSlices() {
        return slices < MAX_SLICES;
      }
    };
  }

  /** Whether it is in memory, on the disk tier or on its way. */
  public synchronized boolean holds(BlockKey key) {
    long id = BlockIds.of(key);
    return policy.peek(id) != null || fetches.containsKey(key) || disk.contains(id);
  }

  public synchronized boolean isFetching(BlockKey key) {
    return fetches.containsKey(key);
  }

  public synchronized boolean peerHolds(BlockKey key) {
    return policy.lookup(BlockIds.of(key)).length > 0;
  }

  /** Gets the block for the sake of having it. */
  public synchronized CompletableFuture<Block> load(BlockKey key, List<Fetch> started) {
    Resident resident = find(key);
    return resident != null
        ? CompletableFuture.completedFuture(resident.block.retain())
        : waitFor(fetchOf(key, BlockIds.of(key), Fetch.Purpose.LOAD, started));
  }

  /** Returns whether the block is here or on its way, which it is not if there is no budget. */
  public synchronized boolean prefetch(
      FileView file, BlockKey key, Fetch.Purpose purpose, Runnable agedOut, List<Fetch> started) {
    long id = BlockIds.of(key);
    if (policy.peek(id) != null || fetches.containsKey(key) || holdsInSlices(file, key)) {
      return true;
    }
    int bytes = Arena.chargeFor(Math.min(key.maxBytes(), lengthOf(file, key.index())));
    return beginPrefetch(key, id, bytes, purpose, agedOut, started);
  }

  /**
   * Prefetches a block that this node neither {@link #holds} nor knows the length of, so that it
   * takes the budget of a full one. Returns whether it has added a fetch to {@code started}.
   */
  public synchronized boolean prefetchUnsized(BlockKey key, List<Fetch> started) {
    return !fetches.containsKey(key)
        && (!key.isSlice() || slices < MAX_SLICES)
        && beginPrefetch(
            key, BlockIds.of(key), key.maxBytes(), Fetch.Purpose.AHEAD, () -> {}, started);
  }

  @GuardedBy("this")
  private boolean beginPrefetch(
      BlockKey key,
      long id,
      int bytes,
      Fetch.Purpose purpose,
      Runnable agedOut,
      List<Fetch> started) {
    boolean sweep = purpose == Fetch.Purpose.SWEEP;
    if ((sweep && (resumeAtBytes > 0 || sweepingBytes >= MAX_SWEEPING_BYTES))
        || !backlog.allowsPrefetch()
        || !budget.reserve(id, bytes, agedOut, System.nanoTime())) {
      if (sweep && resumeAtBytes == 0) {
        resumeAtBytes = sweepingBytes * 2 / 3;
      }
      return false;
    }
    fetchOf(key, id, purpose, started).sweptBytes = sweep ? bytes : 0;
    sweepingBytes += sweep ? bytes : 0;
    return true;
  }

  /** Returns the block for a peer, if it is here. */
  public synchronized SpaceCache.@Nullable Served<Block> serve(
      BlockKey key, boolean wantsOriginal) {
    if (find(key) == null) {
      return null;
    }
    var served = requireNonNull(policy.serve(BlockIds.of(key), wantsOriginal));
    return new SpaceCache.Served<>(served.value().block.retain(), served.original());
  }

  /** Returns the block to come, if a fetch that had begun by then is still getting it. */
  public synchronized @Nullable CompletableFuture<Block> join(BlockKey key, long begunByNanos) {
    Fetch fetch = fetches.get(key);
    return fetch == null || fetch.begunNanos - begunByNanos > 0 ? null : waitFor(fetch);
  }

  /** Ends the fetch, unless another answer came first. Leaves the caller its reference. */
  public void complete(Fetch fetch, Block block, Source source, boolean original, long gapNanos) {
    if (source != Source.DISK) {
      (source == Source.PEER ? metrics.peerBytes : metrics.serverBytes).inc(block.length());
    }
    boolean resumed;
    synchronized (this) {
      boolean wasPaused = resumeAtBytes > 0;
      if (!end(fetch)) {
        return;
      }
      resumed = wasPaused && resumeAtBytes == 0;
      Resident resident = residentOf(block);
      if (source == Source.SERVER) {
        policy.putFromServer(fetch.id, resident, Arena.chargeFor(block.length()), gapNanos);
      } else {
        policy.putCopy(fetch.id, resident, Arena.chargeFor(block.length()), original);
      }
      resident.countedBytes = source == Source.DISK ? 0 : block.length();
      if (fetch.isPrefetch()) {
        holdForReader(fetch, resident);
      }
      if (fetch.demandedBytes > 0) {
        countRead(fetch.id, resident, fetch.demandedBytes);
      }
    }
    for (CompletableFuture<Block> waiter : fetch.waiters) {
      if (!waiter.complete(block.retain())) {
        block.release();
      }
    }
    if (resumed) {
      sweeper.run();
    }
  }

  public void fail(Fetch fetch, FsException cause) {
    synchronized (this) {
      if (!end(fetch)) {
        return;
      }
      if (fetch.isPrefetch()) {
        budget.release(fetch.id);
      }
    }
    fetch.waiters.forEach(waiter -> waiter.completeExceptionally(cause));
  }

  /** Ends a prefetch unless somebody has come to wait for it. Returns whether it is over. */
  public synchronized boolean dropUnlessAwaited(Fetch fetch) {
    if (fetch.waiters.isEmpty() && end(fetch)) {
      budget.release(fetch.id);
    }
    return fetch.ended;
  }

  public synchronized boolean hasEnded(Fetch fetch) {
    return fetch.ended;
  }

  /** Adds a block that was written here. Leaves the caller its reference. */
  public synchronized void putWritten(Block block) {
    if (find(block.key()) == null) {
      int bytes = Arena.chargeFor(block.length());
      policy.putFromServer(BlockIds.of(block.key()), residentOf(block), bytes, ReuseHistory.NEVER);
    }
  }

  /** Adds a peer's evicted original, if there is still a place for it. */
  public synchronized boolean putGuest(Block block, long ageNanos) {
    long id = BlockIds.of(block.key());
    int bytes = Arena.chargeFor(block.length());
    if (policy.peek(id) != null) {
      return policy.mark(id, ageNanos);
    }
    boolean accepted = policy.accepts(bytes, ageNanos);
    if (accepted) {
      policy.putGuest(id, residentOf(block), bytes, ageNanos);
    }
    return accepted;
  }

  /** Keeps the block as long as an original or, if {@code pin}, until {@link #unpin}. */
  public synchronized void keep(Block block, boolean pin) {
    long id = BlockIds.of(block.key());
    Resident resident = find(block.key());
    if (resident == null) {
      resident = residentOf(block);
      policy.putCopy(id, resident, Arena.chargeFor(block.length()), false);
    }
    policy.pin(id); // Which also takes back a block that is being evicted.
    policy.favour(id, true);
    if (pin) {
      pinnedBytes += resident.pins++ == 0 ? Arena.chargeFor(block.length()) : 0;
    } else {
      policy.unpin(id);
    }
  }

  public synchronized void unpin(BlockKey key) {
    Resident resident = find(key);
    if (resident != null && resident.pins > 0) {
      pinnedBytes -= --resident.pins == 0 ? Arena.chargeFor(resident.block.length()) : 0;
      policy.unpin(BlockIds.of(key));
    }
  }

  /** The memory that users and bundles have pinned. */
  public synchronized long pinnedBytes() {
    return pinnedBytes;
  }

  /** Drops the block unless it is pinned. Returns whether it is gone. */
  @CanIgnoreReturnValue
  public synchronized boolean evict(BlockKey key) {
    long id = BlockIds.of(key);
    if (find(key) == null) {
      return true;
    }
    if (budget.release(id)) {
      policy.unpin(id);
    }
    return policy.remove(id);
  }

  /** The result carries no reference, and is good only under the lock. */
  public synchronized @Nullable Resident find(BlockKey key) {
    return matching(policy.peek(BlockIds.of(key)), key);
  }

  /** How many bytes of the file the block covers. */
  public static int lengthOf(FileView file, long index) {
    return (int) Math.min(BlockKey.BLOCK_BYTES, file.sizeBytes() - index * BlockKey.BLOCK_BYTES);
  }

  /** Whether it {@link #holds} every slice of this block. */
  public synchronized boolean holdsInSlices(FileView file, BlockKey key) {
    if (slices == 0 || key.isSlice()) {
      return false;
    }
    int length = lengthOf(file, key.index());
    for (int slice = 0; slice * BlockKey.SLICE_BYTES < length; slice++) {
      if (!holds(key.withSlice(slice))) {
        return false;
      }
    }
    return true;
  }

  @GuardedBy("this")
  private Fetch fetchOf(BlockKey key, long id, Fetch.Purpose purpose, List<Fetch> started) {
    Fetch fetch = fetches.get(key);
    if (fetch == null) {
      fetch = new Fetch(key, id, purpose, policy.lookup(id), policy.wantsOriginals());
      fetches.put(key, fetch);
      started.add(fetch);
    }
    return fetch;
  }

  private static CompletableFuture<Block> waitFor(Fetch fetch) {
    CompletableFuture<Block> waiter = new CompletableFuture<>();
    fetch.waiters.add(waiter);
    return waiter;
  }

  @GuardedBy("this")
  private boolean end(Fetch fetch) {
    if (fetch.ended) {
      return false;
    }
    fetch.ended = true;
    fetches.remove(fetch.key);
    sweepingBytes -= fetch.sweptBytes;
    resumeAtBytes = sweepingBytes > resumeAtBytes ? resumeAtBytes : 0;
    return true;
  }

  /** Readies a block to be added. A whole one takes the place of its slices. */
  private Resident residentOf(Block block) {
    Resident resident = new Resident(block.retain());
    Resident replaced = find(block.key());
    resident.pins = replaced == null ? 0 : replaced.pins;
    if (block.key().isSlice()) {
      slices++;
    } else {
      for (int slice = 0; slice * BlockKey.SLICE_BYTES < block.length() && slices > 0; slice++) {
        evict(block.key().withSlice(slice));
      }
    }
    return resident;
  }

  private void holdForReader(Fetch fetch, Resident resident) {
    metrics.prefetchedBytes.inc(resident.block.length());
    resident.unreadSince = fetch.purpose;
    if (fetch.purpose != Fetch.Purpose.AHEAD) {
      budget.release(fetch.id);
      policy.favour(fetch.id, fetch.purpose == Fetch.Purpose.SWEEP);
    } else if (budget.arrived(fetch.id, System.nanoTime())) {
      policy.pin(fetch.id);
    }
  }

  private void countRead(long id, Resident resident, int bytes) {
    int counted = Math.min(bytes, resident.countedBytes);
    resident.countedBytes -= counted;
    metrics.localBytes.inc(bytes - counted);
    if (resident.unreadSince != null) {
      metrics.usefulBytes.inc(resident.block.length());
      if (resident.unreadSince == Fetch.Purpose.SWEEP) {
        policy.favour(id, false);
      } else if (budget.release(id)) {
        policy.unpin(id);
      }
      resident.unreadSince = null;
    }
  }

  private static @Nullable Resident matching(@Nullable Resident resident, BlockKey key) {
    return resident != null && resident.block.key().equals(key) ? resident : null;
  }

  private final class Departures implements SpaceCache.Listener<Resident> {
    @Override
    public void dropped(Resident resident) {
      if (resident.unreadSince != null) {
        metrics.wastedBytes.inc(resident.block.length());
      }
      slices -= resident.block.key().isSlice() ? 1 : 0;
      resident.block.release();
    }

    @Override
    public boolean evicting(Eviction<Resident> eviction) {
      return relocator.test(eviction);
    }
  }
}
