package spacefs.sim;

import java.util.SplittableRandom;
import org.jspecify.annotations.Nullable;

/**
 * N-chance forwarding (Dahlin et al.): a block's last copy moves to a random peer, twice at most.
 */
final class NChance extends Managed {
  private static final int CHANCES = 2;

  private final SplittableRandom random;

  NChance(Setup setup, Fabric fabric) {
    super(setup, fabric);
    random = new SplittableRandom(setup.seed());
  }

  @Override
  void served(Copy source) {
    if (source.forwards > 0) {
      shelves[source.node].remove(source);
      evicted(source, false);
    }
  }

  @Override
  public @Nullable Copy read(int node, long id, int bytes) {
    Copy copy = super.read(node, id, bytes);
    if (copy != null) {
      copy.forwards = 0;
    }
    return copy;
  }

  @Override
  void left(Copy copy, @Nullable Copy other, boolean mayForward) {
    if (other == null && mayForward && copy.forwards < CHANCES) {
      int peer = (copy.node + 1 + random.nextInt(shelves.length - 1)) % shelves.length;
      Copy moved = fabric.relocate(copy.node, peer, copy);
      moved.forwards = copy.forwards + 1;
      moved.rank = rankOnUse(moved);
      store(peer, moved, false);
    }
  }
}
