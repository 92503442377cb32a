package spacefs.node;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.Range;
import com.google.common.util.concurrent.Uninterruptibles;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import com.google.protobuf.ByteString;
import java.util.List;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Semaphore;
import java.util.concurrent.TimeUnit;
import spacefs.core.BlockKey;
import spacefs.core.Threads;
import spacefs.rpc.Tasks;
import spacefs.rpc.Wire;
import spacefs.vfs.KernelCache;

/**
 * Takes back the attributes and pages that the kernel has cached, without ever waiting on a call
 * that waits on the taking.
 *
 * <p>Dropping attributes never blocks. Dropping pages waits for any READ that holds one, and that
 * READ may be waiting for a token that is not granted until this recall is answered. So a recall
 * does not insist on the pages: the kernel checks a file's attributes before every read, and gets
 * none until the pages are gone.
 *
 * <p>Methods are called under the node's lock unless they say otherwise; the kernel is called from
 * pools, without it.
 */
final class Invalidator implements AutoCloseable {
  static final CompletableFuture<?> DONE = CompletableFuture.completedFuture(true);
  static final long TIMEOUT_MILLIS = 100;

  /**
   * The kernel takes a reply in only when its caller runs again, and so may take it after an
   * invalidation that was sent later. One that follows a reply by less than this is sent again.
   */
  static final long REPLY_IN_FLIGHT_NANOS = TimeUnit.SECONDS.toNanos(1);

  private static final int MAX_ATTRIBUTE_TRIES = 2000;

  /** Far fewer than the kernel's slots for asynchronous requests. */
  private static final int MAX_WAITING_WRITES = 16;

  private final NodeState node;

  // Each queue holds at most a few tasks for each file that the node knows.
  private final ExecutorService attributes = Threads.pool("drop-attributes", 4);
  private final ExecutorService pages = Threads.pool("drop-pages", 16);
  private final ExecutorService refreshing = Threads.pool("refresh", 2);
  private final Set<Inode> toRefresh = ConcurrentHashMap.newKeySet();
  private final Semaphore waitingWrites = new Semaphore(MAX_WAITING_WRITES);
  private volatile KernelCache kernel = KernelCache.NONE;

  Invalidator(NodeState node) {
    this.node = node;
  }

  void attach(KernelCache attached) {
    kernel = attached;
  }

  /** For calls that are made without the node's lock. */
  KernelCache cache() {
    return kernel;
  }

  /** Needs no lock. */
  boolean can(KernelCache.Ability ability) {
    return kernel.can(ability);
  }

  @CanIgnoreReturnValue
  CompletableFuture<?> dropAttributes(Inode inode) {
    long givenAt = inode.kernelAttributesAt;
    if (givenAt == 0) {
      return DONE;
    }
    if (!can(KernelCache.Ability.ORDER_ATTRIBUTES)) {
      repeatIfInFlight(givenAt, attributes, () -> kernel.dropAttributes(inode.number));
    }
    return CompletableFuture.runAsync(
        () -> {
          // If the kernel lacks an inode that it was given, that reply or a FORGET is on its way.
          for (int tries = 0;
              !kernel.dropAttributes(inode.number)
                  && isInKernel(inode)
                  && tries < MAX_ATTRIBUTE_TRIES;
              tries++) {
            Uninterruptibles.sleepUninterruptibly(1, TimeUnit.MILLISECONDS);
          }
          synchronized (node) {
            if (inode.kernelAttributesAt == givenAt) {
              inode.kernelAttributesAt = 0;
            }
          }
        },
        attributes);
  }

  /** See {@link #REPLY_IN_FLIGHT_NANOS}. Needs no lock. */
  static void repeatIfInFlight(long repliedAt, ExecutorService pool, Runnable invalidation) {
    long delay = repliedAt + REPLY_IN_FLIGHT_NANOS - NodeState.now();
    if (delay > 0) {
      CompletableFuture.delayedExecutor(delay, TimeUnit.NANOSECONDS, Tasks.untilShutdown(pool))
          .execute(invalidation);
    }
  }

  private boolean isInKernel(Inode inode) {
    synchronized (node) {
      return inode.lookups > 0;
    }
  }

  /** Has the kernel ask for the attributes, for the calls that use its copy without asking. */
  void refresh(Inode inode) {
    if (inode.lookups > 0 && toRefresh.add(inode)) {
      ByteString path = node.inMount(inode.path());
      refreshing.execute(
          () -> {
            toRefresh.remove(inode);
            kernel.refresh(path);
          });
    }
  }

  /** Completes when the pages are gone, or when waiting any longer for that could be a deadlock. */
  CompletableFuture<?> dropPages(Inode inode, Range<Long> blocks) {
    long offset = blocks.lowerEndpoint() * BlockKey.BLOCK_BYTES;
    long length =
        blocks.upperEndpoint() > BlockKey.indexOf(Long.MAX_VALUE)
            ? 0
            : (blocks.upperEndpoint() - blocks.lowerEndpoint()) * BlockKey.BLOCK_BYTES;
    node.twins.outdate(inode, offset, length);
    if (inode.kernelHasPages) {
      inode.kernelHasPages = !blocks.equals(Wire.WHOLE_FILE);
      startDropping(inode, offset, length);
    }
    CompletableFuture<?> gone = inode.pagesDropped;
    return !inode.isDroppingPages() || inode.tokenWaiters > 0
        ? DONE
        : forAWhile(requireNonNull(gone));
  }

  @CanIgnoreReturnValue
  private CompletableFuture<?> startDropping(Inode inode, long offset, long length) {
    CompletableFuture<?> dropped =
        CompletableFuture.runAsync(() -> kernel.dropPages(inode.number, offset, length), pages);
    if (inode.isDroppingPages()) {
      inode.pagesDropped = CompletableFuture.allOf(inode.pagesDropped, dropped);
    } else {
      inode.pagesDropped = dropped;
      inode.viewOfStalePages = null;
    }
    return dropped;
  }

  @CanIgnoreReturnValue
  CompletableFuture<?> dropAll(Inode inode) {
    return CompletableFuture.allOf(dropAttributes(inode), dropPages(inode, Wire.WHOLE_FILE));
  }

  /** Has the stores to a file's mappings written back. The kernel does that only to drop a page. */
  CompletableFuture<?> flushMappings(Inode inode) {
    return node.twins.has(inode) ? startDropping(inode, 0, 0) : DONE;
  }

  /**
   * For this node's own write, which bypasses the page cache. Called without the lock.
   *
   * <p>The READ that holds a page may be queued in the kernel behind asynchronous writes like this
   * one. So only a few writes wait for as long as it takes, and the rest do as a recall does.
   */
  void dropWrittenPages(Inode inode, long offset, long length) {
    if (waitingWrites.tryAcquire()) {
      try {
        kernel.dropPages(inode.number, offset, length);
      } finally {
        waitingWrites.release();
      }
      return;
    }
    CompletableFuture<?> dropped;
    synchronized (node) {
      dropped = startDropping(inode, offset, length);
    }
    if (!Wait.poll(dropped, TIMEOUT_MILLIS)) {
      kernel.dropAttributes(inode.number);
    }
  }

  /** Completes with {@code work}, or after {@link #TIMEOUT_MILLIS}. Needs no lock. */
  @SuppressWarnings("FutureReturnValueIgnored")
  CompletableFuture<?> forAWhile(CompletableFuture<?> work) {
    CompletableFuture<Boolean> result = work.thenApply(done -> true);
    if (!result.isDone()) {
      node.timer.schedule(() -> result.complete(false), TIMEOUT_MILLIS, TimeUnit.MILLISECONDS);
    }
    return result;
  }

  @Override
  public void close() {
    List.of(attributes, pages, refreshing).forEach(ExecutorService::shutdownNow);
  }
}
