package spacefs.node.ops;

import com.google.common.collect.ArrayListMultimap;
import com.google.common.collect.Multimap;
import com.google.errorprone.annotations.concurrent.GuardedBy;
import java.util.Collections;
import java.util.concurrent.TimeUnit;
import spacefs.node.inode.Inode;
import spacefs.node.session.NodeLock;
import spacefs.node.session.Session;
import spacefs.node.session.Wait;

/**
 * Keeps the parts of one append in order. The kernel sends the parts of a large asynchronous write
 * all at once, and different threads read them. An append's offset is only the kernel's guess, but
 * it does tell the order: the first part's is the size that the kernel has.
 */
final class AppendOrder {
  /** How long a part waits for an earlier one that no thread has taken up. */
  private static final long ARRIVAL_NANOS = TimeUnit.MILLISECONDS.toNanos(200);

  private final NodeLock lock;
  private final Session session;

  /** The offsets of the appends under way. */
  @GuardedBy("lock")
  private final Multimap<Inode, Long> underWay = ArrayListMultimap.create();

  AppendOrder(Session session) {
    lock = session.lock();
    this.session = session;
  }

  void inTurn(Wait wait, Inode inode, long offset, Runnable append) {
    long arrivedAt = session.nanos();
    synchronized (lock) {
      underWay.put(inode, offset);
    }
    try {
      while (!isTurn(inode, offset, arrivedAt)) {
        wait.pause(1);
      }
      append.run();
    } finally {
      synchronized (lock) {
        underWay.remove(inode, offset);
      }
    }
  }

  private boolean isTurn(Inode inode, long offset, long arrivedAt) {
    synchronized (lock) {
      return Collections.min(underWay.get(inode)) == offset
          && (offset <= inode.kernel().size() || session.nanos() - arrivedAt > ARRIVAL_NANOS);
    }
  }
}
