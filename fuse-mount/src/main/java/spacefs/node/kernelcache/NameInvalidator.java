package spacefs.node.kernelcache;

import com.google.common.collect.Lists;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import com.google.errorprone.annotations.concurrent.GuardedBy;
import com.google.protobuf.ByteString;
import java.util.Collection;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Executor;
import java.util.concurrent.TimeUnit;
import org.jspecify.annotations.Nullable;
import spacefs.node.inode.Directory;
import spacefs.node.inode.Inode;
import spacefs.node.inode.InodeTable;
import spacefs.node.session.NodeLock;
import spacefs.node.session.Session;
import spacefs.node.session.Wait;
import spacefs.runtime.Scheduler;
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
public final class NameInvalidator implements InodeTable.Shrinker {
  /** Where the kernel cannot expire a name, names time out after this, and that is waited for. */
  private static final long SHORT_VALIDITY_NANOS = TimeUnit.SECONDS.toNanos(1);

  /** Time for the kernel to take in a reply, and for its clock to tick. */
  private static final long SETTLING_NANOS = TimeUnit.MILLISECONDS.toNanos(20);

  private static final long CLOSED_DIRECTORY_MILLIS = 10_000;
  private static final int PRUNE_BATCH = 4096;

  private final NodeLock lock;
  private final Session session;
  private final InodeInvalidator invalidator;

  // Each queue holds at most a few tasks for each name that the node knows.
  private final Executor names;
  private final Executor unused;

  @GuardedBy("lock")
  private final Set<Long> toPrune = new LinkedHashSet<>();

  NameInvalidator(Session session, InodeInvalidator invalidator) {
    lock = session.lock();
    this.session = session;
    this.invalidator = invalidator;
    names = session.scheduler().pool("drop-names", 16);
    unused = session.scheduler().pool("drop-unused", 2);
  }

  long maxValidNanos() {
    return invalidator.can(KernelCache.Ability.EXPIRE_NAMES)
        ? Long.MAX_VALUE
        : SHORT_VALIDITY_NANOS;
  }

  /**
   * For names that stand for something else now. Completes when no lookup can get the old answer.
   */
  public CompletableFuture<?> drop(Inode parent, Collection<ByteString> changed) {
    return orClose(parent, start(parent, changed, true));
  }

  /** The same for names that may well be as they were. */
  @CanIgnoreReturnValue
  public CompletableFuture<?> expire(Inode parent, Collection<ByteString> doubtful) {
    return orClose(parent, start(parent, doubtful, false));
  }

  /** Has the next use of the file's name bring the kernel its attributes. */
  public CompletableFuture<?> expireNameOf(Inode inode) {
    Inode parent = inode.parent();
    return parent == null || parent.isEvicted()
        ? Scheduler.DONE
        : invalidator.forAWhile(start(parent, List.of(inode.name()), false));
  }

  private CompletableFuture<?> start(
      Inode parent, Collection<ByteString> candidates, boolean changed) {
    List<ByteString> cached =
        candidates.stream().filter(name -> isInKernel(parent.directory().peek(name))).toList();
    return cached.isEmpty()
        ? Scheduler.DONE
        : CompletableFuture.runAsync(
            () -> cached.forEach(name -> invalidate(parent, name, changed)), names);
  }

  private static boolean isInKernel(Directory.@Nullable Name name) {
    return name != null && name.kernelUntil() != 0;
  }

  private void invalidate(Inode parent, ByteString name, boolean changed) {
    Directory.Name now;
    long until;
    long givenAt;
    boolean drop;
    synchronized (lock) {
      now = parent.directory().peek(name);
      if (now == null) {
        return;
      }
      until = now.kernelUntil();
      givenAt = now.givenAt();
      Inode file = now.inode();
      // A directory that was moved may still be somebody's working directory.
      boolean directory = file != null && file.isDirectory() && !file.isUnlinked();
      drop =
          file == null
              || (changed && (!directory || !invalidator.can(KernelCache.Ability.EXPIRE_NAMES)));
    }
    KernelCache kernel = invalidator.cache();
    if (drop) {
      kernel.dropName(parent.number(), name);
    } else if (invalidator.can(KernelCache.Ability.EXPIRE_NAMES)) {
      // A reply to the kernel's own check of a name would give it a new time-out.
      sleepUntil(givenAt + SETTLING_NANOS);
      kernel.expireName(parent.number(), name);
      invalidator.repeatIfInFlight(givenAt, names, () -> kernel.expireName(parent.number(), name));
    } else {
      sleepUntil(until + SETTLING_NANOS);
    }
    synchronized (lock) {
      now.leftKernel(until);
    }
  }

  private void sleepUntil(long nanos) {
    session.scheduler().sleep(nanos - session.nanos());
  }

  /** Completes with {@code dropped}, or once the directory has been closed because it is stuck. */
  private CompletableFuture<?> orClose(Inode directory, CompletableFuture<?> dropped) {
    if (dropped.isDone()) {
      return dropped;
    }
    return invalidator
        .forAWhile(dropped)
        .thenCompose(
            waited -> {
              synchronized (lock) {
                boolean stuck =
                    !dropped.isDone()
                        && (session.rpcs().awaitsOtherNodes() || !session.link().isConnected());
                return (stuck ? closeDirectory(directory, dropped) : orClose(directory, dropped))
                    .thenApply(done -> true);
              }
            });
  }

  private CompletableFuture<?> closeDirectory(Inode directory, CompletableFuture<?> dropped) {
    directory.kernel().droppingNames(dropped);
    return invalidator.dropAttributes(directory);
  }

  /**
   * Holds back the attributes of a closed directory. Called without the lock.
   *
   * <p>A caller that holds the directory's lock asks too, and the names cannot go before it has
   * finished. That can be ruled out only while another call is known to hold the lock.
   */
  public void awaitOpen(Wait wait, Inode directory) {
    CompletableFuture<?> dropped;
    long millis;
    synchronized (lock) {
      dropped = directory.kernel().namesDropped();
      if (dropped.isDone()) {
        return;
      }
      millis =
          session.rpcs().isChangingNames(directory.id())
              ? CLOSED_DIRECTORY_MILLIS
              : InodeInvalidator.TIMEOUT_MILLIS;
    }
    for (;
        millis > 0 && !session.scheduler().poll(dropped, InodeInvalidator.TIMEOUT_MILLIS);
        millis -= InodeInvalidator.TIMEOUT_MILLIS) {
      wait.check();
    }
  }

  @Override
  public boolean canPrune() {
    return invalidator.can(KernelCache.Ability.PRUNE);
  }

  @Override
  public void prune(Inode inode) {
    synchronized (lock) {
      if (canPrune() && inode.isInKernel() && toPrune.add(inode.number()) && toPrune.size() == 1) {
        unused.execute(this::pruneAll);
      }
    }
  }

  private void pruneAll() {
    List<Long> inodes;
    synchronized (lock) {
      inodes = List.copyOf(toPrune);
      toPrune.clear();
    }
    Lists.partition(inodes, PRUNE_BATCH).forEach(invalidator.cache()::prune);
  }

  @Override
  public void release(Inode inode) {
    prune(inode);
    Inode parent = inode.parent();
    ByteString name = inode.name();
    if (parent != null && inode.isInKernel()) {
      unused.execute(
          () -> {
            if (isStillUnwanted(parent, name, inode)) {
              invalidator.cache().dropName(parent.number(), name);
            }
          });
    }
  }

  private boolean isStillUnwanted(Inode parent, ByteString name, Inode inode) {
    synchronized (lock) {
      Directory.Name now = parent.directory().peek(name);
      return inode.isInKernel()
          && (inode.isUnwanted() || inode.isUnlinked())
          && (now == null || now.inode() == null || now.inode() == inode);
    }
  }
}
