package spacefs.node;

import com.google.common.collect.Lists;
import com.google.common.util.concurrent.Uninterruptibles;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import com.google.protobuf.ByteString;
import java.util.Collection;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.TimeUnit;
import spacefs.core.FileMode;
import spacefs.core.Threads;
import spacefs.vfs.KernelCache;

/**
 * Takes back the names that the kernel has cached.
 *
 * <p>Dropping a name detaches the mounts on it, fails {@code getcwd} under it and marks a running
 * program as deleted. So only a name that has changed is dropped. Any other is expired: it stays in
 * place, and the kernel asks before its next use.
 *
 * <p>Both wait for the directory's lock, and two nodes can each hold theirs while they wait for the
 * other. That is made rare by not letting the kernel cache names in a directory that others are
 * changing. When it happens, the recall is answered early, and the directory is closed instead: the
 * kernel checks a directory's attributes before it uses any name in it, and gets none until the
 * names are gone.
 *
 * <p>Methods are called under the node's lock unless they say otherwise; the kernel is called from
 * pools, without it.
 */
final class NameInvalidator implements AutoCloseable {
  /** Where the kernel cannot expire a name, names time out after this, and that is waited for. */
  private static final long SHORT_VALIDITY_NANOS = TimeUnit.SECONDS.toNanos(1);

  /** Time for the kernel to take in a reply, and for its clock to tick. */
  private static final long SETTLING_NANOS = TimeUnit.MILLISECONDS.toNanos(20);

  private static final long CLOSED_DIRECTORY_MILLIS = 10_000;
  private static final int PRUNE_BATCH = 4096;

  private final NodeState node;

  // Each queue holds at most a few tasks for each name that the node knows.
  private final ExecutorService names = Threads.pool("drop-names", 16);
  private final ExecutorService unused = Threads.pool("drop-unused", 2);
  private final Set<Long> toPrune = new LinkedHashSet<>();

  NameInvalidator(NodeState node) {
    this.node = node;
  }

  long maxValidNanos() {
    return node.kernel.can(KernelCache.Ability.EXPIRE_NAMES)
        ? Long.MAX_VALUE
        : SHORT_VALIDITY_NANOS;
  }

  /**
   * For names that stand for something else now. Completes when no lookup can get the old answer.
   */
  CompletableFuture<?> drop(Inode parent, Collection<ByteString> changed) {
    return orClose(parent, start(parent, changed, true));
  }

  /** The same for names that may well be as they were. */
  @CanIgnoreReturnValue
  CompletableFuture<?> expire(Inode parent, Collection<ByteString> doubtful) {
    return orClose(parent, start(parent, doubtful, false));
  }

  /** Has the next use of the file's name bring the kernel its attributes. */
  CompletableFuture<?> expireNameOf(Inode inode) {
    Inode parent = inode.parent;
    return parent == null || parent.evicted
        ? Invalidator.DONE
        : node.kernel.forAWhile(start(parent, List.of(inode.name), false));
  }

  private CompletableFuture<?> start(
      Inode parent, Collection<ByteString> candidates, boolean changed) {
    Map<ByteString, Directory.Name> known = parent.directory().names;
    List<ByteString> cached =
        candidates.stream()
            .filter(name -> known.get(name) != null && known.get(name).kernelUntil != 0)
            .toList();
    return cached.isEmpty()
        ? Invalidator.DONE
        : CompletableFuture.runAsync(
            () -> cached.forEach(name -> invalidate(parent, name, changed)), names);
  }

  private void invalidate(Inode parent, ByteString name, boolean changed) {
    Directory.Name now;
    long until;
    long givenAt;
    boolean drop;
    synchronized (node) {
      now = parent.directory().names.get(name);
      if (now == null) {
        return;
      }
      until = now.kernelUntil;
      givenAt = now.givenAt;
      Inode file = now.inode;
      // A directory that was moved may still be somebody's working directory.
      boolean directory = file != null && FileMode.isDirectory(file.mode) && !file.unlinked;
      drop =
          file == null
              || (changed && (!directory || !node.kernel.can(KernelCache.Ability.EXPIRE_NAMES)));
    }
    KernelCache kernel = node.kernel.cache();
    if (drop) {
      kernel.dropName(parent.number, name);
    } else if (kernel.can(KernelCache.Ability.EXPIRE_NAMES)) {
      // A reply to the kernel's own check of a name would give it a new time-out.
      sleepUntil(givenAt + SETTLING_NANOS);
      kernel.expireName(parent.number, name);
      Invalidator.repeatIfInFlight(givenAt, names, () -> kernel.expireName(parent.number, name));
    } else {
      sleepUntil(until + SETTLING_NANOS);
    }
    synchronized (node) {
      if (now.kernelUntil == until) {
        now.kernelUntil = 0;
      }
    }
  }

  private static void sleepUntil(long nanos) {
    Uninterruptibles.sleepUninterruptibly(nanos - NodeState.now(), TimeUnit.NANOSECONDS);
  }

  /** Completes with {@code dropped}, or once the directory has been closed because it is stuck. */
  private CompletableFuture<?> orClose(Inode directory, CompletableFuture<?> dropped) {
    if (dropped.isDone()) {
      return dropped;
    }
    return node.kernel
        .forAWhile(dropped)
        .thenCompose(
            waited -> {
              synchronized (node) {
                boolean stuck =
                    !dropped.isDone()
                        && (node.calls.awaitsOtherNodes() || !node.link.isConnected());
                return (stuck ? closeDirectory(directory, dropped) : orClose(directory, dropped))
                    .thenApply(done -> true);
              }
            });
  }

  private CompletableFuture<?> closeDirectory(Inode directory, CompletableFuture<?> dropped) {
    directory.namesDropped =
        directory.isDroppingNames()
            ? CompletableFuture.allOf(directory.namesDropped, dropped)
            : dropped;
    return node.kernel.dropAttributes(directory);
  }

  /**
   * Holds back the attributes of a closed directory. Called without the lock.
   *
   * <p>A caller that holds the directory's lock asks too, and the names cannot go before it has
   * finished. That can be ruled out only while another call is known to hold the lock.
   */
  void awaitOpen(Wait wait, Inode directory) {
    CompletableFuture<?> dropped;
    long millis;
    synchronized (node) {
      dropped = directory.namesDropped;
      if (dropped == null || dropped.isDone()) {
        return;
      }
      millis =
          node.calls.isChangingNames(directory.id)
              ? CLOSED_DIRECTORY_MILLIS
              : Invalidator.TIMEOUT_MILLIS;
    }
    for (;
        millis > 0 && !Wait.poll(dropped, Invalidator.TIMEOUT_MILLIS);
        millis -= Invalidator.TIMEOUT_MILLIS) {
      wait.check();
    }
  }

  /** Gets the kernel to let go of a file if nothing uses it. Only newer kernels can. */
  void prune(Inode inode) {
    if (node.kernel.can(KernelCache.Ability.PRUNE)
        && inode.lookups > 0
        && toPrune.add(inode.number)
        && toPrune.size() == 1) {
      unused.execute(this::pruneAll);
    }
  }

  private void pruneAll() {
    List<Long> inodes;
    synchronized (node) {
      inodes = List.copyOf(toPrune);
      toPrune.clear();
    }
    Lists.partition(inodes, PRUNE_BATCH).forEach(node.kernel.cache()::prune);
  }

  /** Drops the name of an unwanted file, so that the kernel lets go of it after its last use. */
  void release(Inode inode) {
    prune(inode);
    Inode parent = inode.parent;
    ByteString name = inode.name;
    if (parent != null && inode.lookups > 0) {
      unused.execute(
          () -> {
            if (isStillUnwanted(parent, name, inode)) {
              node.kernel.cache().dropName(parent.number, name);
            }
          });
    }
  }

  private boolean isStillUnwanted(Inode parent, ByteString name, Inode inode) {
    synchronized (node) {
      Directory.Name now = parent.directory().names.get(name);
      return inode.lookups > 0
          && (inode.unwanted || inode.unlinked)
          && (now == null || now.inode == null || now.inode == inode);
    }
  }

  @Override
  public void close() {
    names.shutdownNow();
    unused.shutdownNow();
  }
}
