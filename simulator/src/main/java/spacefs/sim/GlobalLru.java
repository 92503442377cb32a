package spacefs.sim;

import org.jspecify.annotations.Nullable;

/**
 * The yardstick: one LRU order over all memory, known everywhere at once. It is a bound and not a
 * design, since the pool holds each block once while every node also hits in an LRU cache of its
 * own for nothing, and no block ever has to be moved.
 */
final class GlobalLru extends Alone {
  private final Shelf pool;

  GlobalLru(Setup setup, Fabric fabric) {
    super(setup, fabric);
    pool = new Shelf(setup.nodes() * setup.cacheBytes());
  }

  @Override
  public @Nullable Copy read(int node, long id, int bytes) {
    Copy copy = super.read(node, id, bytes);
    if (copy != null) {
      stored(copy);
    }
    return copy;
  }

  @Override
  Copy locate(int node, long id, int bytes) {
    Copy pooled = pool.get(id);
    return pooled == null
        ? super.locate(node, id, bytes)
        : fabric.fromPeer(pooled.node, pooled, node, 0);
  }

  @Override
  void stored(Copy copy) {
    Copy pooled = pool.get(copy.id);
    if (pooled == null) {
      pooled = new Copy(copy.id, copy.bytes, copy.readyAt);
      pooled.rank = copy.rank;
      pool.push(pooled);
    } else {
      pool.rerank(pooled, copy.rank);
    }
    pooled.node = copy.node;
  }
}
