package spacefs.sim;

import com.google.common.collect.ArrayListMultimap;
import com.google.common.collect.Iterables;
import com.google.common.collect.ListMultimap;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * A scheme in which a manager knows every copy: misses go through it, and it hears of evictions.
 */
abstract class Managed extends Alone {
  private final ListMultimap<Long, Copy> copies = ArrayListMultimap.create(16, 1);

  Managed(Setup setup, Fabric fabric) {
    super(setup, fabric);
  }

  @Override
  final Copy locate(int node, long id, int bytes) {
    Copy source = newest(id);
    if (source == null) {
      Copy copy = super.locate(node, id, bytes);
      copy.master = true;
      return copy;
    }
    Copy copy = fabric.fromPeer(source.node, source, node, fabric.messages(1));
    served(source);
    return copy;
  }

  @Override
  final void stored(Copy copy) {
    copies.put(copy.id, copy);
  }

  @Override
  final void evicted(Copy copy, boolean mayForward) {
    copies.remove(copy.id, copy);
    fabric.messages(2);
    left(copy, newest(copy.id), mayForward && shelves.length > 1);
  }

  private @Nullable Copy newest(long id) {
    return copies.containsKey(id) ? Iterables.getLast(copies.get(id)) : null;
  }

  final List<Copy> copiesOf(long id) {
    return copies.get(id);
  }

  /** A peer has read this copy. */
  abstract void served(Copy source);

  /** A copy has been evicted; {@code other} is one that remains. */
  abstract void left(Copy copy, @Nullable Copy other, boolean mayForward);
}
