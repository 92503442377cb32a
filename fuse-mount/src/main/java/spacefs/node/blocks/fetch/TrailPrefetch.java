package spacefs.node.blocks.fetch;

import java.util.ArrayList;
import java.util.List;
import spacefs.core.BlockKey;
import spacefs.core.FileView;
import spacefs.node.blocks.memory.Fetch;
import spacefs.node.blocks.memory.MemoryTier;
import spacefs.prefetch.PrefetcherKind;
import spacefs.prefetch.TrailFollower;
import spacefs.rpc.fetch.Trail;

/** Leaves this node's trail for its peers, and turns the trails of others into fetches. */
public final class TrailPrefetch {
  private final long self;
  private final Trail own;
  private final MemoryTier memory;
  private final Fetcher fetcher;

  /** Guarded by the memory tier's lock. */
  private final TrailFollower follower = new TrailFollower();

  public TrailPrefetch(long self, Trail own, MemoryTier memory, Fetcher fetcher) {
    this.self = self;
    this.own = own;
    this.memory = memory;
    this.fetcher = fetcher;
  }

  /** Called under the memory tier's lock. Adds the fetches that it makes to {@code started}. */
  void onRead(FileView file, BlockKey key, boolean missed, List<Fetch> started) {
    if (file.sizeBytes() <= TrailFollower.MAX_FILE_BYTES) {
      own.add(self, key);
      if (memory.config().prefetcher() != PrefetcherKind.NONE) {
        follower.onRead(key, missed, new Steps(started));
      }
    }
  }

  private void onTrail(BlockKey key, List<BlockKey> trail, long sender) {
    List<Fetch> started = new ArrayList<>();
    synchronized (memory) {
      follower.onTrail(key, trail, sender, new Steps(started));
    }
    fetcher.start(started);
  }

  private final class Steps implements TrailFollower.Sink {
    private final List<Fetch> started;

    Steps(List<Fetch> started) {
      this.started = started;
    }

    @Override
    public boolean holds(BlockKey key) {
      return memory.holds(key) || (key.isSlice() && memory.holds(key.withSlice(BlockKey.WHOLE)));
    }

    @Override
    public boolean fetch(BlockKey key, long sender) {
      if (!memory.prefetchUnsized(key, started)) {
        return false;
      }
      // A peer has what it has just read, though its digest may not say so yet.
      List<Long> holders = started.get(started.size() - 1).untriedPeers;
      if (holders.isEmpty() && sender != Fetch.SERVER) {
        holders.add(sender);
      }
      return true;
    }

    @Override
    public void askForTrail(BlockKey key) {
      for (Fetch fetch : started) {
        if (fetch.key.equals(key)) {
          fetch.trailListener = (trail, sender) -> onTrail(key, trail, sender);
        }
      }
    }
  }
}
