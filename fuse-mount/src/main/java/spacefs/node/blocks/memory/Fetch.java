package spacefs.node.blocks.memory;

import com.google.common.primitives.Longs;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.function.ObjLongConsumer;
import org.jspecify.annotations.Nullable;
import spacefs.cache.Block;
import spacefs.core.BlockKey;
import spacefs.rpc.proto.FetchRefusal;

/** The getting of one block. There is at most one for a block on a node at a time. */
public final class Fetch {
  /** Why it was started. */
  public enum Purpose {
    /** A program is waiting. */
    DEMAND,
    /** A program is expected within moments. */
    AHEAD,
    /** A program is expected at some time. */
    SWEEP,
    /** A program may want it, which is worth a peer's link but not the server's. */
    FOLLOW,
    /** Someone has asked for the block to be cached. */
    LOAD
  }

  /** Stands for the server where a peer's id is expected. */
  public static final long SERVER = 0;

  public final BlockKey key;
  public final long id;
  public final Purpose purpose;
  public final long begunNanos = System.nanoTime();

  // Guarded by the memory tier's lock.
  final List<CompletableFuture<Block>> waiters = new ArrayList<>(2);
  int demandedBytes;
  int sweptBytes;
  boolean ended;

  // Owned by whichever request is out for the block.
  public final List<Long> untriedPeers;
  public final boolean wantsOriginal;

  /**
   * If set before the fetch starts, it is given the trail that comes with the block, and its
   * sender.
   */
  public @Nullable ObjLongConsumer<List<BlockKey>> trailListener;

  private @Nullable FetchRefusal hint;
  private boolean followedHint;

  Fetch(BlockKey key, long id, Purpose purpose, long[] holders, boolean wantsOriginal) {
    this.key = key;
    this.id = id;
    this.purpose = purpose;
    this.untriedPeers = new ArrayList<>(Longs.asList(holders));
    this.wantsOriginal = wantsOriginal && purpose != Purpose.FOLLOW;
  }

  public @Nullable FetchRefusal hint() {
    return hint;
  }

  public void setHint(FetchRefusal hint) {
    this.hint = hint;
  }

  /** Uses up the one hint that a fetch may follow. */
  public void followHint() {
    hint = null;
    followedHint = true;
  }

  public boolean hasFollowedHint() {
    return followedHint;
  }

  boolean isPrefetch() {
    return purpose == Purpose.AHEAD || purpose == Purpose.SWEEP || purpose == Purpose.FOLLOW;
  }
}
