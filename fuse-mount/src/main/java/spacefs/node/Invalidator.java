package spacefs.node;

import com.google.common.collect.Range;
import com.google.common.util.concurrent.Uninterruptibles;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import com.google.protobuf.ByteString;
import java.util.Collection;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.TimeUnit;
import java.util.function.BooleanSupplier;
import spacefs.core.BlockKey;
import spacefs.core.FileMode;
import spacefs.core.Threads;
import spacefs.rpc.Wire;
import spacefs.vfs.KernelCache;

/**
 * Takes back what the kernel has cached, without ever waiting on a call that waits on the taking.
 *
 * <p>Dropping attributes never blocks. Dropping pages waits for any READ that holds one, and that
 * READ may be waiting for a token that is not granted until this recall is answered. So a recall
 * does not insist on the pages: the kernel checks a file's attributes before every read, and gets
 * none until the pages are gone.
 *
 * <p>Dropping a name waits for the directory's lock, and two nodes can each hold theirs while they
 * wait for the other to drop a name. That is made rare by not letting the kernel cache names in a
 * directory that others are changing, and broken by dropping all names at once, which needs no
 * lock.
 *
 * <p>Methods are called under the node's lock; the kernel is called from pools, without it.
 */
final class Invalidator implements AutoCloseable {
  static final CompletableFuture<?> DONE = CompletableFuture.completedFuture(true);

  private static final long PATIENCE_MILLIS = 100;
  private static final int MAX_ATTRIBUTE_TRIES = 2000;

  private final NodeState node;
  // Each queue holds at most a few tasks for each file or name that the node knows.
  private final ExecutorService attributes = Threads.pool("drop-attributes", 4);
  private final ExecutorService pages = Threads.pool("drop-pages", 16);
  private final ExecutorService names = Threads.pool("drop-names", 16);
  private final ExecutorService pushing = Threads.pool("drop-unused", 2);
  private volatile KernelCache kernel = KernelCache.NONE;

  Invalidator(NodeState node) {
    this.node = node;
  }

  void attach(KernelCache attached) {
    kernel = attached;
  }

  boolean mapsDirectFiles() {
    return kernel.mapsDirectFiles();
  }

  CompletableFuture<?> dropAttributes(Inode inode) {
    long givenAt = inode.kernelAttributesAt;
    if (givenAt == 0) {
      return DONE;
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

  private boolean isInKernel(Inode inode) {
    synchronized (node) {
      return inode.lookups > 0;
    }
  }

  /** Completes when the pages are gone, or when waiting any longer for that could be a deadlock. */
  CompletableFuture<?> dropPages(Inode inode, Range<Long> blocks) {
    if (inode.kernelHasPages) {
      inode.kernelHasPages = !blocks.equals(Wire.WHOLE_FILE);
      long offset = blocks.lowerEndpoint() * BlockKey.BLOCK_BYTES;
      long count = blocks.upperEndpoint() - blocks.lowerEndpoint();
      long length =
          blocks.upperEndpoint() > BlockKey.indexOf(Long.MAX_VALUE)
              ? 0
              : count * BlockKey.BLOCK_BYTES;
      CompletableFuture<?> dropped =
          CompletableFuture.runAsync(() -> kernel.dropPages(inode.number, offset, length), pages);
      CompletableFuture<?> earlier = inode.pagesDropped;
      inode.pagesDropped =
          earlier == null || earlier.isDone() ? dropped : CompletableFuture.allOf(earlier, dropped);
    }
    CompletableFuture<?> gone = inode.pagesDropped;
    return gone == null || gone.isDone() || inode.tokenWaiters > 0 ? DONE : until(gone, () -> true);
  }

  @CanIgnoreReturnValue
  CompletableFuture<?> dropAll(Inode inode) {
    return CompletableFuture.allOf(dropAttributes(inode), dropPages(inode, Wire.WHOLE_FILE));
  }

  /**
   * After this node's own write has bypassed the page cache. Runs on the caller's thread, unlocked.
   */
  void dropWrittenPages(Inode inode, long offset, long length) {
    kernel.dropPages(inode.number, offset, length);
  }

  /** Completes when no new lookup can get the old answer for these names. */
  CompletableFuture<?> dropNames(Inode parent, Collection<ByteString> stale) {
    List<ByteString> cached = cachedAmong(parent, stale);
    if (cached.isEmpty()) {
      return DONE;
    }
    CompletableFuture<?> dropped =
        CompletableFuture.runAsync(() -> cached.forEach(name -> dropName(parent, name)), names);
    return until(
        dropped,
        () -> {
          boolean stuck = node.calls.isChanging() || !node.link.isConnected();
          if (stuck) {
            kernel.dropAllNames();
          }
          return stuck;
        });
  }

  private static List<ByteString> cachedAmong(Inode parent, Collection<ByteString> candidates) {
    Map<ByteString, Directory.Name> known = parent.directory().names;
    return candidates.stream()
        .filter(name -> known.get(name) != null && known.get(name).kernelUntil != 0)
        .toList();
  }

  private void dropName(Inode parent, ByteString name) {
    boolean gently;
    Directory.Name now;
    long until;
    synchronized (node) {
      now = parent.directory().names.get(name);
      until = now == null ? 0 : now.kernelUntil;
      // A dropped directory fails getcwd for the programs in it, even if it has not changed.
      gently =
          now != null
              && now.inode != null
              && FileMode.isDirectory(now.inode.mode)
              && !now.inode.unlinked;
    }
    if (gently) {
      kernel.expireName(parent.number, name);
    } else {
      kernel.dropName(parent.number, name);
    }
    synchronized (node) {
      if (now != null && now.kernelUntil == until) {
        now.kernelUntil = 0;
      }
    }
  }

  /** Gets the kernel to let go of a file once nothing uses it. Nobody waits for that. */
  void push(Inode inode) {
    Inode parent = inode.parent;
    ByteString name = inode.name;
    if (parent != null && inode.lookups > 0) {
      pushing.execute(
          () -> {
            if (isStillNamed(parent, name, inode)) {
              kernel.dropName(parent.number, name);
            }
          });
    }
  }

  private boolean isStillNamed(Inode parent, ByteString name, Inode inode) {
    synchronized (node) {
      Directory.Name now = parent.directory().names.get(name);
      return inode.lookups > 0 && (now == null || now.inode == null || now.inode == inode);
    }
  }

  /**
   * Completes with {@code work}, or when {@code giveUp}, asked now and then under the lock, says
   * so.
   */
  private CompletableFuture<?> until(CompletableFuture<?> work, BooleanSupplier giveUp) {
    CompletableFuture<?> result = work.copy();
    ask(result, giveUp);
    return result;
  }

  @SuppressWarnings({"FutureReturnValueIgnored", "NullAway"})
  private void ask(CompletableFuture<?> result, BooleanSupplier giveUp) {
    node.timer.schedule(
        () -> {
          synchronized (node) {
            if (!result.isDone() && !giveUp.getAsBoolean()) {
              ask(result, giveUp);
            } else {
              result.complete(null);
            }
          }
        },
        PATIENCE_MILLIS,
        TimeUnit.MILLISECONDS);
  }

  @Override
  public void close() {
    List.of(attributes, pages, names, pushing).forEach(ExecutorService::shutdownNow);
  }
}
