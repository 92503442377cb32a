package spacefs.node.kernelcache;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import java.util.ArrayDeque;
import java.util.HashSet;
import java.util.Queue;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Executor;
import java.util.concurrent.TimeUnit;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import spacefs.core.FsException;
import spacefs.node.coherence.AttributeTokens;
import spacefs.node.coherence.Requests;
import spacefs.node.inode.FileTables;
import spacefs.node.inode.Inode;
import spacefs.node.inode.OpenHandle;
import spacefs.node.session.NodeLock;
import spacefs.node.session.Session;
import spacefs.node.session.Wait;
import spacefs.rpc.proto.Grant;
import spacefs.runtime.Scheduler;
import spacefs.vfs.KernelCache;

/**
 * Keeps the kernel's size of an open file in step with other nodes' writes. {@code read} and {@code
 * stat} ask for the size, but page faults, {@code splice}, {@code sendfile}, {@code
 * copy_file_range} and asynchronous direct reads use the one that the kernel has. A writer tells
 * nobody how far it has come, so this asks, until the node has the attribute token again.
 *
 * <p>Methods are called under the node's lock unless they say otherwise.
 */
public final class SizeFollower {
  private static final Logger LOG = LoggerFactory.getLogger(SizeFollower.class);
  private static final long PAUSE_NANOS = TimeUnit.MILLISECONDS.toNanos(80);
  private static final long MAX_PAUSE_NANOS = TimeUnit.SECONDS.toNanos(2);

  /**
   * When answers are slow, as with many nodes on one file, the pause is this many times as long.
   */
  private static final int PAUSE_PER_ANSWER = 10;

  private static final int MAX_CALLS = 32;

  private final NodeLock lock;
  private final Session session;
  private final FileTables files;
  private final AttributeTokens attributeTokens;
  private final InodeInvalidator invalidator;
  private final Executor growing;

  @GuardedBy("lock")
  private final Set<Inode> followed = new HashSet<>();

  @GuardedBy("lock")
  private final Queue<Inode> due = new ArrayDeque<>();

  @GuardedBy("lock")
  private int calls;

  SizeFollower(
      Session session,
      FileTables files,
      AttributeTokens attributeTokens,
      InodeInvalidator invalidator) {
    lock = session.lock();
    this.session = session;
    this.files = files;
    this.attributeTokens = attributeTokens;
    this.invalidator = invalidator;
    growing = session.scheduler().pool("grow", 8);
  }

  /** The node has no attribute token for the file. */
  public void follow(Inode inode) {
    synchronized (lock) {
      if (isReadable(inode) && followed.add(inode)) {
        askAfter(inode, PAUSE_NANOS);
      }
    }
  }

  /** A read-only mount hears of no opens. */
  private boolean isReadable(Inode inode) {
    return !inode.isEvicted()
        && (files.handles().any(inode, OpenHandle::isReadable)
            || (inode.kernel().everHadPages() && inode.isInKernel() && session.isReadOnly()));
  }

  private void askAfter(Inode inode, long nanos) {
    session
        .scheduler()
        .schedule(
            nanos,
            () -> {
              synchronized (lock) {
                due.add(inode);
                askNext();
              }
            });
  }

  @SuppressWarnings("FutureReturnValueIgnored")
  @GuardedBy("lock")
  private void askNext() {
    while (calls < MAX_CALLS && !due.isEmpty()) {
      Inode inode = due.remove();
      if (!isReadable(inode)) {
        followed.remove(inode);
        continue;
      }
      calls++;
      long askedAt = session.nanos();
      session
          .rpcs()
          .start(
              Requests.about(inode).setGetAttributes(Requests.NONE),
              reply -> {},
              reply -> tell(inode, reply.getSubject()))
          .result()
          .whenComplete(
              (told, failure) ->
                  session.scheduler().schedule(0, () -> answered(inode, askedAt, failure == null)));
    }
  }

  private void answered(Inode inode, long askedAt, boolean exists) {
    synchronized (lock) {
      calls--;
      if (exists && !inode.hasAttributeToken()) {
        long pause = PAUSE_PER_ANSWER * (session.nanos() - askedAt);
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
  public void catchUp(Wait wait, Inode inode, long heldEnd) {
    boolean holdsPage = heldEnd > 0;
    synchronized (lock) {
      if (!followed.contains(inode) || (holdsPage && inode.kernel().isDroppingPages())) {
        return;
      }
    }
    CompletableFuture<?> told =
        attributeTokens.with(
            wait,
            inode,
            grant -> {
              CompletableFuture<?> growth = tell(inode, grant);
              return inode.kernel().size() <= heldEnd ? Scheduler.DONE : growth;
            });
    if (holdsPage) {
      session.scheduler().poll(told, InodeInvalidator.TIMEOUT_MILLIS);
    } else {
      wait.await(told);
    }
  }

  /**
   * Loads from a mapping ask the daemon nothing, so a file lock that has just been granted is their
   * chance to catch up. Called without the node's lock.
   */
  public void awaitFreshMappings(Wait wait, Inode inode) {
    CompletableFuture<?> dropped;
    synchronized (lock) {
      if (!inode.kernel().everHadPages()) {
        return;
      }
      dropped = inode.kernel().pagesDropped();
    }
    try {
      wait.await(dropped);
      catchUp(wait, inode, 0);
    } catch (FsException e) {
      LOG.debug("A lock is held, but its file's mappings may lag: {}", e.getMessage());
    }
  }

  /** The old last page ends in zeros, so it must be gone before the file grows past it. */
  private CompletableFuture<?> tell(Inode inode, Grant grant) {
    long size = KernelReplies.sizeOf(inode, grant);
    if (size < inode.kernel().size()) {
      invalidator.refresh(inode); // No notification lowers it.
      return Scheduler.DONE;
    }
    inode.kernel().gaveSize(size);
    return inode.kernel().pagesDropped().thenRunAsync(() -> grow(inode, size), growing);
  }

  private void grow(Inode inode, long size) {
    KernelCache kernel = invalidator.cache();
    if (!hasShrunk(inode, size)) {
      kernel.growTo(inode.number(), size);
      synchronized (lock) {
        if (hasShrunk(inode, size)) {
          invalidator.refresh(inode); // A truncation has crossed this.
        }
      }
    }
  }

  private boolean hasShrunk(Inode inode, long size) {
    synchronized (lock) {
      return inode.kernel().size() < size;
    }
  }
}
