package spacefs.node;

import com.google.common.collect.ArrayListMultimap;
import com.google.common.collect.Multimap;
import java.util.Collections;
import java.util.concurrent.TimeUnit;

/**
 * Keeps the parts of one append in order. The kernel sends the parts of a large asynchronous write
 * all at once, and different threads read them. An append's offset is only the kernel's guess, but
 * it does tell the order: the first part's is the size that the kernel has.
 */
final class AppendOrder {
  /** How long a part waits for an earlier one that no thread has taken up. */
  private static final long ARRIVAL_NANOS = TimeUnit.MILLISECONDS.toNanos(200);

  private final NodeState node;

  /** The offsets of the appends under way. Guarded by the node's lock. */
  private final Multimap<Inode, Long> underWay = ArrayListMultimap.create();

  AppendOrder(NodeState node) {
    this.node = node;
  }

  void inTurn(Wait wait, Inode inode, long offset, Runnable append) {
    long arrivedAt = NodeState.now();
    synchronized (node) {
      underWay.put(inode, offset);
    }
    try {
      while (!isTurn(inode, offset, arrivedAt)) {
        wait.pause(1);
      }
      append.run();
    } finally {
      synchronized (node) {
        underWay.remove(inode, offset);
      }
    }
  }

  private boolean isTurn(Inode inode, long offset, long arrivedAt) {
    synchronized (node) {
      return Collections.min(underWay.get(inode)) == offset
          && (offset <= inode.kernelSize || NodeState.now() - arrivedAt > ARRIVAL_NANOS);
    }
  }
}
