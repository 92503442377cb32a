package spacefs.node.kernelcache;

import com.google.common.collect.Range;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import com.google.protobuf.ByteString;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.Executor;
import java.util.concurrent.Semaphore;
import java.util.concurrent.TimeUnit;
import spacefs.core.BlockKey;
import spacefs.node.inode.FileTables;
import spacefs.node.inode.Inode;
import spacefs.node.session.NodeLock;
import spacefs.node.session.Session;
import spacefs.rpc.Wire;
import spacefs.runtime.Scheduler;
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
public final class InodeInvalidator {

  static final long TIMEOUT_MILLIS = 100;

  /**
   * The kernel takes a reply in only when its caller runs again, and so may take it after an
   * invalidation that was sent later. One that follows a reply by less than this is sent again.
   */
  static final long REPLY_IN_FLIGHT_NANOS = TimeUnit.SECONDS.toNanos(1);

  private static final int MAX_ATTRIBUTE_TRIES = 2000;

  /** Far fewer than the kernel's slots for asynchronous requests. */
  private static final int MAX_WAITING_WRITES = 16;

  private final NodeLock lock;
  private final Session session;
  private final FileTables files;
  private final Twins twins;

  // Each queue holds at most a few tasks for each file that the node knows.
  private final Executor attributes;
  private final Executor pages;
  private final Executor refreshing;
  private final Set<Inode> toRefresh = ConcurrentHashMap.newKeySet();
  private final Semaphore waitingWrites = new Semaphore(MAX_WAITING_WRITES);
  private volatile KernelCache kernel = KernelCache.NONE;

  InodeInvalidator(Session session, FileTables files, Twins twins) {
    lock = session.lock();
    this.session = session;
    this.files = files;
    this.twins = twins;
    attributes = session.scheduler().pool("drop-attributes", 4);
    pages = session.scheduler().pool("drop-pages", 16);
    refreshing = session.scheduler().pool("refresh", 2);
  }

  public void attach(KernelCache attached) {
    kernel = attached;
  }

  /** For calls that are made without the node's lock. */
  public KernelCache cache() {
    return kernel;
  }

  /** Needs no lock. */
  public boolean can(KernelCache.Ability ability) {
    return kernel.can(ability);
  }

  @CanIgnoreReturnValue
  public CompletableFuture<?> dropAttributes(Inode inode) {
    long givenAt = inode.kernel().attributesAt();
    if (givenAt == 0) {
      return Scheduler.DONE;
    }
    if (!can(KernelCache.Ability.ORDER_ATTRIBUTES)) {
      repeatIfInFlight(givenAt, attributes, () -> kernel.dropAttributes(inode.number()));
    }
    return CompletableFuture.runAsync(
        () -> {
          // If the kernel lacks an inode that it was given, that reply or a FORGET is on its way.
          for (int tries = 0;
              !kernel.dropAttributes(inode.number())
                  && isInKernel(inode)
                  && tries < MAX_ATTRIBUTE_TRIES;
              tries++) {
            session.scheduler().sleep(TimeUnit.MILLISECONDS.toNanos(1));
          }
          synchronized (lock) {
            inode.kernel().droppedAttributes(givenAt);
          }
        },
        attributes);
  }

  /** See {@link #REPLY_IN_FLIGHT_NANOS}. Needs no lock. */
  void repeatIfInFlight(long repliedAt, Executor pool, Runnable invalidation) {
    long delay = repliedAt + REPLY_IN_FLIGHT_NANOS - session.nanos();
    if (delay > 0) {
      session.scheduler().schedule(delay, () -> pool.execute(invalidation));
    }
  }

  private boolean isInKernel(Inode inode) {
    synchronized (lock) {
      return inode.isInKernel();
    }
  }

  /** Has the kernel ask for the attributes, for the calls that use its copy without asking. */
  public void refresh(Inode inode) {
    if (inode.isInKernel() && toRefresh.add(inode)) {
      ByteString path = session.options().inMount(inode.path());
      refreshing.execute(
          () -> {
            toRefresh.remove(inode);
            kernel.refresh(path);
          });
    }
  }

  /**
   * Has the kernel look up a name in a directory. If it is the new name of a directory that it has,
   * it moves that directory, with the mounts and the programs in it.
   */
  public CompletableFuture<?> lookUp(ByteString directoryPath, ByteString name) {
    ByteString path =
        session.options().inMount(directoryPath).concat(ByteString.copyFromUtf8("/")).concat(name);
    return forAWhile(CompletableFuture.runAsync(() -> kernel.refresh(path), refreshing));
  }

  /** Completes when the pages are gone, or when waiting any longer for that could be a deadlock. */
  public CompletableFuture<?> dropPages(Inode inode, Range<Long> blocks) {
    long offset = blocks.lowerEndpoint() * BlockKey.BLOCK_BYTES;
    long length =
        blocks.upperEndpoint() > BlockKey.indexOf(Long.MAX_VALUE)
            ? 0
            : (blocks.upperEndpoint() - blocks.lowerEndpoint()) * BlockKey.BLOCK_BYTES;
    twins.outdate(inode, offset, length);
    if (inode.kernel().hasPages()) {
      startDropping(inode, offset, length, blocks.equals(Wire.WHOLE_FILE));
    }
    return inode.tokens().hasWaiters() ? Scheduler.DONE : forAWhile(inode.kernel().pagesDropped());
  }

  /** Called as a token goes, which lets other nodes change what the kernel's pages came from. */
  public void noteStalePages(Inode inode) {
    if (inode.kernel().isDroppingPages() && twins.has(inode)) {
      inode.kernel().keepViewOfStalePages(files.inodes().view(inode));
    }
  }

  @CanIgnoreReturnValue
  private CompletableFuture<?> startDropping(Inode inode, long offset, long length, boolean all) {
    CompletableFuture<?> dropped =
        CompletableFuture.runAsync(() -> kernel.dropPages(inode.number(), offset, length), pages);
    inode.kernel().droppingPages(dropped, all);
    return dropped;
  }

  @CanIgnoreReturnValue
  public CompletableFuture<?> dropAll(Inode inode) {
    return CompletableFuture.allOf(dropAttributes(inode), dropPages(inode, Wire.WHOLE_FILE));
  }

  /** Has the stores to a file's mappings written back. The kernel does that only to drop a page. */
  public CompletableFuture<?> flushMappings(Inode inode) {
    return twins.has(inode) ? startDropping(inode, 0, 0, false) : Scheduler.DONE;
  }

  /**
   * For this node's own write, which bypasses the page cache. Called without the lock.
   *
   * <p>The READ that holds a page may be queued in the kernel behind asynchronous writes like this
   * one. So only a few writes wait for as long as it takes, and the rest do as a recall does.
   */
  public void dropWrittenPages(Inode inode, long offset, long length) {
    if (waitingWrites.tryAcquire()) {
      try {
        kernel.dropPages(inode.number(), offset, length);
      } finally {
        waitingWrites.release();
      }
      return;
    }
    CompletableFuture<?> dropped;
    synchronized (lock) {
      dropped = startDropping(inode, offset, length, false);
    }
    if (!session.scheduler().poll(dropped, TIMEOUT_MILLIS)) {
      kernel.dropAttributes(inode.number());
    }
  }

  /** Completes with {@code work}, or after {@link #TIMEOUT_MILLIS}. Needs no lock. */
  CompletableFuture<?> forAWhile(CompletableFuture<?> work) {
    return session.scheduler().atMost(work, TIMEOUT_MILLIS);
  }
}
