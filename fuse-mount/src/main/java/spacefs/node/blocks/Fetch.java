package spacefs.node.blocks;

import com.google.common.primitives.Longs;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import org.jspecify.annotations.Nullable;
import spacefs.cache.Block;
import spacefs.core.BlockKey;
import spacefs.rpc.proto.FetchRefusal;

/** The getting of one block. There is at most one for a block on a node at a time. */
final class Fetch {
  /** Why it was started. */
  enum Purpose {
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

  final BlockKey key;
  final long id;
  final Purpose purpose;
  final long begunNanos = System.nanoTime();

  // Guarded by the memory tier's lock.
  final List<CompletableFuture<Block>> waiters = new ArrayList<>(2);
  int demandedBytes;
  int sweptBytes;
  boolean ended;

  // Owned by whichever request is out for the block.
  final List<Long> untriedPeers;
  final boolean wantsOriginal;
  @Nullable FetchRefusal hint;
  boolean followedHint;

  Fetch(BlockKey key, long id, Purpose purpose, long[] holders, boolean wantsOriginal) {
    this.key = key;
    this.id = id;
    this.purpose = purpose;
    this.untriedPeers = new ArrayList<>(Longs.asList(holders));
    this.wantsOriginal = wantsOriginal && purpose != Purpose.FOLLOW;
  }

  boolean isPrefetch() {
    return purpose == Purpose.AHEAD || purpose == Purpose.SWEEP || purpose == Purpose.FOLLOW;
  }
}
