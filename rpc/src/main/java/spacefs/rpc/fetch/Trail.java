package spacefs.rpc.fetch;

import static com.google.common.base.Preconditions.checkArgument;

import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;
import spacefs.cache.BlockIds;
import spacefs.core.BlockKey;
import spacefs.rpc.wire.BlockWire;

/**
 * The order in which nodes have lately read blocks, so that a node which asks for one of them can
 * be told what came next. A node keeps the trail of its own programs, and the server keeps those of
 * all nodes in one ring.
 *
 * <p>It is soft state in a fixed space. The ring overwrites its oldest step, and a block is found
 * through a hash table in which the newer of two colliding blocks wins. Thread-safe; no other lock
 * is taken under its monitor.
 */
public final class Trail {
  /** The kernel reads one block in several pieces, which count as one step. */
  private static final int REPEAT_STEPS = 64;

  /** Bounds the search for one reader's steps among those of all the others. */
  private static final int MAX_SEARCHED_STEPS = 4096;

  private final @Nullable BlockKey[] keys;
  private final long[] readers;

  /** By a key's hash: the place in the ring of its latest step, unless another has taken it. */
  private final int[] places;

  private int nextPlace;

  /** Remembers this many steps, which must be a power of two. */
  public Trail(int steps) {
    checkArgument(Integer.bitCount(steps) == 1, "%s is not a power of two", steps);
    keys = new BlockKey[steps];
    readers = new long[steps];
    places = new int[4 * steps];
  }

  public synchronized void add(long reader, BlockKey key) {
    int bucket = bucketOf(key);
    int last = places[bucket];
    if (stepsAfter(last) < REPEAT_STEPS && readers[last] == reader && key.equals(keys[last])) {
      return;
    }
    keys[nextPlace] = key;
    readers[nextPlace] = reader;
    places[bucket] = nextPlace;
    nextPlace = wrap(nextPlace + 1);
  }

  /**
   * Returns what the block's last reader went on to read in the same export. That is nothing if the
   * block is not remembered, or if its last reader was the asker.
   */
  public synchronized List<BlockKey> after(BlockKey key, long asker) {
    int place = places[bucketOf(key)];
    if (!key.equals(keys[place]) || readers[place] == asker) {
      return List.of();
    }
    List<BlockKey> following = new ArrayList<>();
    int searched = Math.min(MAX_SEARCHED_STEPS, stepsAfter(place));
    for (int step = 1; step <= searched && following.size() < BlockWire.MAX_TRAIL_KEYS; step++) {
      int at = wrap(place + step);
      BlockKey next = keys[at];
      if (next != null && readers[at] == readers[place] && next.export() == key.export()) {
        following.add(next);
      }
    }
    return following;
  }

  private int stepsAfter(int place) {
    return wrap(nextPlace - 1 - place);
  }

  private int wrap(int place) {
    return place & (keys.length - 1);
  }

  private int bucketOf(BlockKey key) {
    return (int) BlockIds.of(key) & (places.length - 1);
  }
}
