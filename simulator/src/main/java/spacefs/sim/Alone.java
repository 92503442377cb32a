package spacefs.sim;

import java.util.Arrays;
import org.jspecify.annotations.Nullable;

/** No cooperation: each node keeps what it used last. The rival schemes build on this. */
class Alone implements Scheme {
  final Fabric fabric;
  final Shelf[] shelves;
  private double uses;

  Alone(Setup setup, Fabric fabric) {
    this.fabric = fabric;
    shelves = new Shelf[setup.nodes()];
    Arrays.setAll(shelves, node -> new Shelf(setup.cacheBytes()));
  }

  @Override
  public @Nullable Copy peek(int node, long id) {
    return shelves[node].get(id);
  }

  @Override
  public @Nullable Copy read(int node, long id, int bytes) {
    Copy copy = peek(node, id);
    if (copy != null) {
      touch(copy);
    }
    return copy;
  }

  @Override
  public final Copy fetch(int node, long id, int bytes) {
    Copy copy = locate(node, id, bytes);
    copy.rank = rankOnUse(copy);
    store(node, copy, true);
    return copy;
  }

  @Override
  public void written(int node, Copy copy) {
    copy.master = true;
    copy.rank = rankOnUse(copy);
    store(node, copy, true);
  }

  Copy locate(int node, long id, int bytes) {
    return fabric.fromDisk(id, bytes, node, 0);
  }

  double rankOnUse(Copy copy) {
    return ++uses;
  }

  final void touch(Copy copy) {
    shelves[copy.node].rerank(copy, rankOnUse(copy));
  }

  /** Adds a copy. What a forwarded one pushes out may not be forwarded in turn. */
  final void store(int node, Copy copy, boolean mayForward) {
    Shelf shelf = shelves[node];
    while (!shelf.hasRoomFor(copy)) {
      Copy victim = shelf.lowest();
      if (!spares(victim)) {
        shelf.remove(victim);
        fabric.evicted(victim);
        evicted(victim, mayForward);
      }
    }
    copy.node = node;
    shelf.add(copy);
    stored(copy);
  }

  /** May raise the rank of a copy that is about to go, and says whether it did. */
  boolean spares(Copy victim) {
    return false;
  }

  void stored(Copy copy) {}

  void evicted(Copy copy, boolean mayForward) {}
}
