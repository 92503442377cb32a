package spacefs.node;

import java.util.ArrayDeque;
import java.util.HashSet;
import java.util.Objects;
import java.util.Queue;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.TimeUnit;
import spacefs.core.Threads;
import spacefs.rpc.proto.Grant;
import spacefs.vfs.KernelCache;

/**
 * Keeps the kernel's size of an open file in step with other nodes' writes. {@code read} and {@code
 * stat} ask for the size, but page faults, {@code splice}, {@code sendfile}, {@code
 * copy_file_range} and asynchronous direct reads use the one that the kernel has. A writer tells
 * nobody how far it has come, so this asks, until the node has the attribute token again.
 *
 * <p>Methods are called under the node's lock unless they say otherwise.
 */
final class SizeFollower implements AutoCloseable {
  private static final long PAUSE_NANOS = TimeUnit.MILLISECONDS.toNanos(80);
  private static final long MAX_PAUSE_NANOS = TimeUnit.SECONDS.toNanos(2);

  /**
   * When answers are slow, as with many nodes on one file, the pause is this many times as long.
   */
  private static final int PAUSE_PER_ANSWER = 10;

  private static final int MAX_CALLS = 32;

  private final NodeState node;
  private final Stats stats;
  private final Lookups lookups;
  private final ExecutorService growing = Threads.pool("grow", 8);
  private final Set<Inode> followed = new HashSet<>();
  private final Queue<Inode> due = new ArrayDeque<>();
  private int calls;

  SizeFollower(NodeState node) {
    this.node = node;
    stats = new Stats(node);
    lookups = new Lookups(node, stats);
  }

  /** The node has no attribute token for the file. */
  void follow(Inode inode) {
    if (isReadable(inode) && followed.add(inode)) {
      askAfter(inode, PAUSE_NANOS);
    }
  }

  /** A read-only mount hears of no opens. */
  private boolean isReadable(Inode inode) {
    return !inode.evicted
        && (inode.readHandles > 0 || (inode.everPaged && inode.lookups > 0 && node.isReadOnly()));
  }

  @SuppressWarnings("FutureReturnValueIgnored")
  private void askAfter(Inode inode, long nanos) {
    node.timer.schedule(
        () -> {
          synchronized (node) {
            due.add(inode);
            askNext();
          }
        },
        nanos,
        TimeUnit.NANOSECONDS);
  }

  @SuppressWarnings("FutureReturnValueIgnored")
  private void askNext() {
    while (calls < MAX_CALLS && !due.isEmpty()) {
      Inode inode = due.remove();
      if (!isReadable(inode)) {
        followed.remove(inode);
        continue;
      }
      calls++;
      long askedAt = NodeState.now();
      node.calls
          .start(
              Calls.about(inode).setGetAttributes(Calls.NONE),
              reply -> {},
              reply -> tell(inode, reply.getSubject()))
          .result
          .whenCompleteAsync(
              (told, failure) -> answered(inode, askedAt, failure == null), node.timer);
    }
  }

  private void answered(Inode inode, long askedAt, boolean exists) {
    synchronized (node) {
      calls--;
      if (exists && !inode.attributesHeld) {
        long pause = PAUSE_PER_ANSWER * (NodeState.now() - askedAt);
        askAfter(inode, Math.max(PAUSE_NANOS, Math.min(MAX_PAUSE_NANOS, pause)));
      } else {
        followed.remove(inode);
      }
      askNext();
    }
  }

  /**
   * Tells the kernel the size at once, for a program that is about to learn, from the file's
   * contents or through a lock, that another node has written. Called without the lock.
   *
   * @param heldEnd for a READ, the end of the pages that the kernel holds locked for it; else zero
   */
  void catchUp(Wait wait, Inode inode, long heldEnd) {
    boolean holdsPage = heldEnd > 0;
    synchronized (node) {
      if (!followed.contains(inode) || (holdsPage && inode.isDroppingPages())) {
        return;
      }
    }
    CompletableFuture<?> told =
        lookups.withAttributes(
            wait,
            inode,
            grant -> {
              CompletableFuture<?> growth = tell(inode, grant);
              return inode.kernelSize <= heldEnd ? Invalidator.DONE : growth;
            });
    if (holdsPage) {
      Wait.poll(told, Invalidator.TIMEOUT_MILLIS);
    } else {
      wait.await(told);
    }
  }

  /** The old last page ends in zeros, so it must be gone before the file grows past it. */
  private CompletableFuture<?> tell(Inode inode, Grant grant) {
    long size = stats.sizeOf(inode, grant);
    if (size < inode.kernelSize) {
      node.kernel.refresh(inode); // No notification lowers it.
      return Invalidator.DONE;
    }
    inode.kernelSize = size;
    return Objects.requireNonNullElse(inode.pagesDropped, Invalidator.DONE)
        .thenRunAsync(() -> grow(inode, size), growing);
  }

  private void grow(Inode inode, long size) {
    KernelCache kernel = node.kernel.cache();
    if (!hasShrunk(inode, size)) {
      kernel.growTo(inode.number, size);
      synchronized (node) {
        if (hasShrunk(inode, size)) {
          node.kernel.refresh(inode); // A truncation has crossed this.
        }
      }
    }
  }

  private boolean hasShrunk(Inode inode, long size) {
    synchronized (node) {
      return inode.kernelSize < size;
    }
  }

  @Override
  public void close() {
    growing.shutdownNow();
  }
}
