package spacefs.sim;

import org.jspecify.annotations.Nullable;

/**
 * Hierarchical GreedyDual (Korupolu and Dahlin) with one level, as the SPACE paper runs it. A copy
 * is worth what losing it would cost, times its uses while cached, above a floor that rises with
 * each eviction. An evicted primary copy replaces the cheapest in the cluster.
 */
final class GreedyDual extends Managed {
  private final double replicaCost;
  private final double primaryCost;
  private double floor;

  GreedyDual(Setup setup, Fabric fabric) {
    super(setup, fabric);
    Hardware hardware = setup.hardware();
    replicaCost =
        3.0 * hardware.latencyNanos() + setup.blockBytes() * 1e9 / hardware.linkBytesPerSecond();
    primaryCost = replicaCost + hardware.diskAccessNanos();
  }

  @Override
  double rankOnUse(Copy copy) {
    return floor + ++copy.uses * (copy.master ? primaryCost : replicaCost);
  }

  @Override
  void served(Copy source) {
    for (Copy copy : copiesOf(source.id)) {
      if (copy.master) {
        touch(copy);
      }
    }
  }

  @Override
  void left(Copy copy, @Nullable Copy other, boolean mayForward) {
    if (copy.master && other != null) {
      other.master = true;
      shelves[other.node].rerank(other, Math.max(other.rank, copy.rank));
    } else if (copy.master && mayForward) {
      forward(copy);
    } else if (copy.master) {
      floor = Math.max(floor, copy.rank);
    }
  }

  private void forward(Copy copy) {
    int cheapest = -1;
    double price = copy.rank;
    for (int peer = 0; peer < shelves.length; peer++) {
      if (peer != copy.node && shelves[peer].priceOf(copy) < price) {
        cheapest = peer;
        price = shelves[peer].priceOf(copy);
      }
    }
    floor = Math.max(floor, price);
    if (cheapest >= 0) {
      Copy moved = fabric.relocate(copy.node, cheapest, copy);
      moved.uses = copy.uses;
      store(cheapest, moved, false);
    }
  }
}
