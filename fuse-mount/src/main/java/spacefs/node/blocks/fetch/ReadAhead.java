package spacefs.node.blocks.fetch;

import com.google.common.util.concurrent.Uninterruptibles;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.ExecutorService;
import java.util.function.Consumer;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import spacefs.cache.BlockIds;
import spacefs.core.BlockKey;
import spacefs.core.FileView;
import spacefs.core.FsException;
import spacefs.core.Threads;
import spacefs.node.blocks.BlockReader;
import spacefs.node.blocks.memory.Fetch;
import spacefs.node.blocks.memory.MemoryTier;
import spacefs.prefetch.DirectoryPrefetcher;
import spacefs.prefetch.Follower;
import spacefs.prefetch.Prefetcher;
import spacefs.prefetch.PrefetcherKind;
import spacefs.prefetch.SmallDirectories;
import spacefs.rpc.Tasks;

/** Shows reads to the prefetchers, and turns what they ask for into fetches. */
public final class ReadAhead implements AutoCloseable {
  private static final Logger log = LoggerFactory.getLogger(ReadAhead.class);

  /** A sweep may push out blocks that have gone unread for this long before it began. */
  private static final long STALE_NANOS = Duration.ofSeconds(30).toNanos();

  private static final Duration POLL = Duration.ofMillis(20);
  private static final int MAX_POLLS = 15;

  private final MemoryTier memory;
  private final Fetcher fetcher;
  private final Prefetcher streams;
  private final DirectoryPrefetcher directories = new DirectoryPrefetcher();
  private final SmallDirectories smallDirectories = new SmallDirectories();
  private final Follower follower = new Follower();
  private final ExecutorService lister = Threads.pool("list-ahead", 2);

  public ReadAhead(MemoryTier memory, Fetcher fetcher) {
    this.memory = memory;
    this.fetcher = fetcher;
    streams = memory.config().prefetcher().create(BlockKey.BLOCK_BYTES);
  }

  /** Called under the memory tier's lock, with the fetches that the read itself has started. */
  void onRead(
      FileView file,
      long offset,
      int length,
      BlockReader.@Nullable Siblings siblings,
      List<Fetch> started) {
    boolean missed = !started.isEmpty();
    if (file.blockCount() > 1) {
      for (Fetch miss : started) {
        if (!miss.untriedPeers.isEmpty() && memory.config().prefetcher() == PrefetcherKind.AAP) {
          follower.onSharedMiss(file, miss.key.maxBytes());
        }
      }
      streams.onRead(
          BlockIds.of(file.export(), file.file()),
          file.sizeBytes(),
          offset,
          length,
          (first, count, agedOut) ->
              fetch(file, first, count, Fetch.Purpose.AHEAD, agedOut, started));
    }
    if (siblings != null
        && offset == 0
        && file.sizeBytes() <= DirectoryPrefetcher.SMALL_FILE_BYTES
        && memory.config().prefetcher() != PrefetcherKind.NONE) {
      long directory = BlockIds.of(file.export(), siblings.directory());
      SmallFiles sink = new SmallFiles(started);
      long now = System.nanoTime();
      // Not on the reader's thread: a listing can wait for a recall that waits for this read.
      if (smallDirectories.onRead(directory, file.file(), missed, now)) {
        Tasks.untilShutdown(lister).execute(() -> fetchIfSmall(siblings));
      }
      if (directories.onRead(directory, file.file(), missed, now, sink)) {
        Tasks.untilShutdown(lister).execute(() -> list(directory, siblings));
      }
    }
  }

  /** Goes on with the sweeps that have waited for earlier fetches to end. */
  public void resumeSweeps() {
    prefetch(started -> directories.resume(System.nanoTime(), new SmallFiles(started)));
  }

  /** Follows peers, and takes up the sweeps that a failed fetch or a full budget has stopped. */
  public void tick() {
    resumeSweeps();
    prefetch(started -> follower.round(new Following(started)));
  }

  /** Or what is being evicted or handed on would come straight back. */
  public void stopFollowing(Predicate<FileView> which) {
    synchronized (memory) {
      follower.stop(which);
    }
  }

  @Override
  public void close() {
    stopFollowing(file -> true);
    lister.shutdownNow();
  }

  private void fetchIfSmall(BlockReader.Siblings siblings) {
    List<FileView> files = new ArrayList<>();
    try {
      siblings.list(SmallDirectories.NAMES_TO_LIST, files::addAll);
    } catch (FsException e) {
      log.debug("Cannot list a directory to prefetch it", e);
    } finally {
      prefetch(
          started ->
              smallDirectories.listed(
                  files, file -> memory.holds(file.key(0)), new SmallFiles(started)));
    }
  }

  private void list(long directory, BlockReader.Siblings siblings) {
    try {
      siblings.list(
          memory.ask(policy -> directories.namesToList(directory)),
          files -> {
            listed(directory, files, false);
            awaitSweep(directory);
          });
    } catch (FsException e) {
      log.debug("Cannot list a directory to prefetch it", e);
    }
    listed(directory, List.of(), true);
  }

  /**
   * A listing keeps the server from its other work, so it runs only a little ahead of the sweep.
   * Otherwise the link would be idle until the last page.
   */
  private void awaitSweep(long directory) {
    SmallFiles sink = new SmallFiles(List.of());
    for (int polls = 0;
        polls < MAX_POLLS
            && memory.ask(policy -> directories.isListedAhead(directory, System.nanoTime(), sink));
        polls++) {
      Uninterruptibles.sleepUninterruptibly(POLL);
    }
  }

  private void listed(long directory, List<FileView> files, boolean last) {
    prefetch(
        started ->
            directories.listed(directory, files, last, System.nanoTime(), new SmallFiles(started)));
  }

  /** Runs the step under the lock, and then starts the fetches that it has listed. */
  private void prefetch(Consumer<List<Fetch>> step) {
    List<Fetch> started = new ArrayList<>();
    synchronized (memory) {
      step.accept(started);
    }
    fetcher.start(started);
  }

  private boolean hasRoom(long runNanos) {
    return memory.ask(policy -> policy.hasRoom() || policy.oldestNanos() > runNanos + STALE_NANOS);
  }

  private int fetch(
      FileView file,
      long first,
      int count,
      Fetch.Purpose purpose,
      Runnable agedOut,
      List<Fetch> started) {
    int granted = 0;
    while (granted < count
        && memory.prefetch(file, file.key(first + granted), purpose, agedOut, started)) {
      granted++;
    }
    return granted;
  }

  private final class Following implements Follower.Sink {
    private final List<Fetch> started;

    Following(List<Fetch> started) {
      this.started = started;
    }

    @Override
    public boolean holds(FileView file, BlockKey key) {
      return memory.holds(key) || memory.holdsInSlices(file, key);
    }

    @Override
    public boolean peerHolds(BlockKey key) {
      return memory.peerHolds(key);
    }

    @Override
    public boolean isOnItsWay(BlockKey key) {
      return memory.isFetching(key);
    }

    @Override
    public boolean fetch(FileView file, BlockKey key) {
      return hasRoom(0)
          && (!key.isSlice() || memory.knownOf(file).hasRoomForSlices())
          && memory.prefetch(file, key, Fetch.Purpose.FOLLOW, () -> {}, started);
    }
  }

  private final class SmallFiles implements DirectoryPrefetcher.Sink {
    private final List<Fetch> started;

    SmallFiles(List<Fetch> started) {
      this.started = started;
    }

    @Override
    public boolean fetchNext(FileView file) {
      return fetchWhole(file, Fetch.Purpose.AHEAD);
    }

    @Override
    public boolean fetchSometime(FileView file) {
      return fetchWhole(file, Fetch.Purpose.SWEEP);
    }

    @Override
    public boolean hasRoomFor(long bytes, long runNanos) {
      return bytes <= memory.config().pinnableBytes() && hasRoom(runNanos);
    }

    private boolean fetchWhole(FileView file, Fetch.Purpose purpose) {
      int blocks = (int) file.blockCount();
      return fetch(file, 0, blocks, purpose, () -> {}, started) == blocks;
    }
  }
}
