package spacefs.node.ops;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import com.google.errorprone.annotations.concurrent.GuardedBy;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Executor;
import java.util.concurrent.Semaphore;
import java.util.function.BiConsumer;
import org.jspecify.annotations.Nullable;
import spacefs.core.Errno;
import spacefs.core.FsException;
import spacefs.node.coherence.Requests;
import spacefs.node.inode.FileTables;
import spacefs.node.inode.Inode;
import spacefs.node.inode.OpenHandle;
import spacefs.node.kernelcache.KernelCaches;
import spacefs.node.session.NodeLock;
import spacefs.node.session.PendingRpcs;
import spacefs.node.session.Session;
import spacefs.node.session.Wait;
import spacefs.rpc.LockSet;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.CheckLocks;
import spacefs.rpc.proto.FileRef;
import spacefs.rpc.proto.NodeMessage;
import spacefs.rpc.proto.Reply;
import spacefs.rpc.proto.Request;
import spacefs.rpc.proto.SetLock;
import spacefs.rpc.proto.Welcome;
import spacefs.runtime.Scheduler;
import spacefs.vfs.Caller;
import spacefs.vfs.FileLock;

/**
 * This node's share of the cluster's file locks. It keeps a copy, to claim them again after a
 * reconnect.
 */
public final class FileLocks {

  /** Waiters may not take all of the binding's threads, or the lock's holder could never finish. */
  private static final int MAX_WAITING = 200;

  /** A closing process cannot be killed, so it does not wait long for the server. */
  private static final long UNLOCK_MILLIS = 2000;

  private static final long SIGNAL_POLL_MILLIS = 20;
  private static final long FLUSH_MILLIS = 100;

  /** How long a database that another node has open is waited for. */
  private static final int ONE_NODE_TRIES = 20;

  private static final long ONE_NODE_PAUSE_MILLIS = 50;

  private record Owner(Inode inode, long owner, boolean flock) {}

  private static final class Held {
    final LockSet ranges = new LockSet();
    long handle;

    /** See {@link SharedMemoryLocks}. */
    boolean oneNode;
  }

  private final NodeLock lock;
  private final Session session;
  private final FileTables files;
  private final KernelCaches kernel;

  @GuardedBy("lock")
  private final Map<Inode, Map<Owner, Held>> held = new LinkedHashMap<>();

  private final Semaphore waiting = new Semaphore(MAX_WAITING);

  /** The server bounds its queue, at one check for each request for a lock. */
  private final Executor checking;

  private final SharedMemoryLocks databases;

  public FileLocks(Session session, FileTables files, KernelCaches kernel) {
    lock = session.lock();
    this.session = session;
    this.files = files;
    this.kernel = kernel;
    databases = new SharedMemoryLocks(files.handles());
    checking = session.scheduler().pool("check-locks", 4);
  }

  FileLock test(Wait wait, Inode inode, FileLock wanted) {
    Request.Builder request = Requests.about(inode).setTestLock(describe(wanted));
    Reply reply = session.rpcs().call(wait, request);
    // SQLite tests first. It gives up on an error here, but would retry a refused lock for long.
    for (int tries = 0;
        reply.hasConflict() && isAnotherNodesDatabase(inode, wanted, wait.caller());
        tries++) {
      if (tries == ONE_NODE_TRIES) {
        databases.warnOfRefusal(inode);
        throw new FsException(Errno.EBUSY);
      }
      wait.pause(ONE_NODE_PAUSE_MILLIS);
      reply = session.rpcs().call(wait, request);
    }
    SetLock conflict = reply.getConflict();
    FileLock.Type type =
        reply.hasConflict()
            ? FileLock.Type.valueOf(conflict.getType().name())
            : FileLock.Type.UNLOCK;
    return new FileLock(
        conflict.getOwner(),
        type,
        conflict.getStart(),
        conflict.getEnd(),
        conflict.getPid(),
        false);
  }

  public void lock(Wait wait, Inode inode, long handle, FileLock wanted, boolean block) {
    // The kernel names an flock's owner by an address that the next open may get again.
    Owner owner = new Owner(inode, wanted.flock() ? handle : wanted.owner(), wanted.flock());
    SetLock.Builder set = describe(wanted).setOwner(owner.owner()).setWait(block);
    prepare(wait, owner, handle);
    if (wanted.type() == FileLock.Type.UNLOCK) {
      session.scheduler().poll(unlock(owner, set.build()), UNLOCK_MILLIS);
      return;
    }
    if (block && !waiting.tryAcquire()) {
      throw new FsException(Errno.ENOLCK);
    }
    try {
      await(wait, start(owner, handle, set, wanted, wait.caller()), block);
    } catch (FsException e) {
      if (set.getOneNode()
          && wanted.type() == FileLock.Type.READ
          && (e.errno() == Errno.EAGAIN || e.errno() == Errno.EBUSY)) {
        databases.warnOfRefusal(inode);
      }
      throw e;
    } finally {
      if (block) {
        waiting.release();
      }
    }
    kernel.sizes().awaitFreshMappings(wait, inode);
  }

  private boolean isAnotherNodesDatabase(Inode inode, FileLock wanted, Caller caller) {
    synchronized (lock) {
      return databases.isForOneNode(inode, wanted, caller) && !holdsForOneNode(inode);
    }
  }

  private boolean holdsForOneNode(Inode inode) {
    return locksOn(inode).values().stream().anyMatch(locks -> locks.oneNode);
  }

  private void prepare(Wait wait, Owner owner, long handle) {
    boolean mayBeAnothers;
    CompletableFuture<?> flushed;
    synchronized (lock) {
      Held old = find(owner);
      // An OFD lock's owner is such an address too, and cannot be told from a process.
      mayBeAnothers = old != null && old.handle != handle && mayBeReleased(old);
      // What was stored under a lock must be there for its next holder.
      boolean publishes =
          old != null
              && old.ranges.locks().stream().anyMatch(one -> one.getType() == SetLock.Type.WRITE)
              && !holdsForOneNode(owner.inode());
      flushed = publishes ? kernel.inodes().flushMappings(owner.inode()) : Scheduler.DONE;
    }
    wait.await(flushed);
    if (mayBeAnothers) {
      kernel.cache().awaitReleases(owner.inode().number());
    }
  }

  private boolean mayBeReleased(Held locks) {
    OpenHandle open = files.handles().find(locks.handle);
    return open != null && open.wasClosed();
  }

  private Map<Owner, Held> locksOn(Inode inode) {
    synchronized (lock) {
      return held.getOrDefault(inode, Map.of());
    }
  }

  private @Nullable Held find(Owner owner) {
    return locksOn(owner.inode()).get(owner);
  }

  /**
   * Answers the server once the locks that have ended with a last close are freed. The program that
   * wants one is about to look at the file, so stores to its mappings are written back too.
   */
  public void check(CheckLocks check) {
    Welcome connection = session.welcome();
    Runnable answer =
        () ->
            session
                .link()
                .answer(connection, NodeMessage.newBuilder().setLocksChecked(check.getId()));
    Inode inode = files.inodes().find(check.getFile());
    if (inode == null) {
      answer.run();
      return;
    }
    boolean closing = locksOn(inode).values().stream().anyMatch(this::mayBeReleased);
    CompletableFuture<?> flushed = kernel.inodes().flushMappings(inode);
    checking.execute(
        () -> {
          if (closing) {
            kernel.cache().awaitReleases(inode.number());
          }
          session.scheduler().poll(flushed, FLUSH_MILLIS);
          answer.run();
        });
  }

  @SuppressWarnings("FutureReturnValueIgnored")
  private PendingRpcs.Call<Reply> start(
      Owner owner, long handle, SetLock.Builder request, FileLock wanted, Caller caller) {
    synchronized (lock) {
      files.handles().check(handle);
      Held old = find(owner);
      SetLock set =
          request
              .setOneNode(
                  (old != null && old.oneNode)
                      || databases.isForOneNode(owner.inode(), wanted, caller))
              .build();
      if (owner.flock() && old != null && old.ranges.locks().get(0).getType() != set.getType()) {
        unlockAll(owner); // As on a local disk; two upgrades would otherwise wait for each other.
      }
      PendingRpcs.Call<Reply> call =
          session
              .rpcs()
              .start(
                  Requests.about(owner.inode()).setSetLock(set),
                  reply -> {},
                  reply -> {
                    granted(owner, handle, set);
                    return reply;
                  });
      call.ifSucceedsUnheard(() -> giveBack(owner, handle, set));
      return call;
    }
  }

  @SuppressWarnings("FutureReturnValueIgnored")
  private void granted(Owner owner, long handle, SetLock set) {
    synchronized (lock) {
      Held locks =
          held.computeIfAbsent(owner.inode(), unused -> new LinkedHashMap<>())
              .computeIfAbsent(owner, unused -> new Held());
      locks.oneNode |= set.getOneNode();
      locks.ranges.apply(set);
      locks.handle = handle;
      if (files.handles().find(handle) == null) {
        unlockAll(owner); // Its program was killed while it waited.
      }
    }
  }

  /** The program was told that it did not get this lock, so it has again what it had before. */
  private void giveBack(Owner owner, long handle, SetLock late) {
    FileRef file = Wire.ref(owner.inode().id());
    if (session
        .rpcs()
        .isAwaited(
            next ->
                next.getFile().equals(file)
                    && next.getSetLock().getOwner() == owner.owner()
                    && next.getSetLock().getType() != SetLock.Type.UNLOCK)) {
      granted(owner, handle, late); // It has asked again, and an unlock now would land after that.
      return;
    }
    Held locks = find(owner);
    LockSet surplus = new LockSet();
    surplus.apply(late);
    for (SetLock earlier : locks == null ? List.<SetLock>of() : locks.ranges.locks()) {
      surplus.apply(earlier.toBuilder().setType(SetLock.Type.UNLOCK).build());
      send(owner, earlier);
    }
    surplus
        .locks()
        .forEach(range -> send(owner, range.toBuilder().setType(SetLock.Type.UNLOCK).build()));
  }

  @CanIgnoreReturnValue
  private CompletableFuture<?> send(Owner owner, SetLock set) {
    return session
        .rpcs()
        .start(Requests.about(owner.inode()).setSetLock(set), reply -> {}, reply -> reply)
        .result();
  }

  private void await(Wait wait, PendingRpcs.Call<Reply> call, boolean interruptible) {
    while (interruptible && !session.scheduler().poll(call.result(), SIGNAL_POLL_MILLIS)) {
      try {
        if (wait.caller().interrupted()) {
          throw new FsException(Errno.EINTR);
        }
        wait.check();
      } catch (FsException e) {
        synchronized (lock) {
          session.link().send(NodeMessage.newBuilder().setCancel(call.id()));
        }
        // The lock may have been granted just before.
        if (!session
                .scheduler()
                .poll(
                    call.result(),
                    session.link().silentNanos() > 0 ? SIGNAL_POLL_MILLIS : UNLOCK_MILLIS)
            && session.rpcs().abandon(call)) {
          throw e;
        }
      }
    }
    session.rpcs().await(wait, call);
  }

  /** Any close of a file ends its process's fcntl locks on it. */
  void closed(Inode inode, long handle, long lockOwner) {
    synchronized (lock) {
      OpenHandle open = files.handles().find(handle);
      if (open != null) {
        open.closed();
      }
      if (!held.containsKey(inode)) {
        return;
      }
    }
    session.scheduler().poll(unlockAll(new Owner(inode, lockOwner, false)), UNLOCK_MILLIS);
  }

  @SuppressWarnings("FutureReturnValueIgnored")
  void released(Inode inode, long handle) {
    synchronized (lock) {
      if (held.containsKey(inode)) {
        locksOn(inode).entrySet().stream()
            .filter(locks -> locks.getValue().handle == handle)
            .map(Map.Entry::getKey)
            .toList()
            .forEach(this::unlockAll);
      }
    }
  }

  @CanIgnoreReturnValue
  private CompletableFuture<?> unlockAll(Owner owner) {
    return unlock(
        owner,
        SetLock.newBuilder()
            .setOwner(owner.owner())
            .setFlock(owner.flock())
            .setType(SetLock.Type.UNLOCK)
            .setEnd(Long.MAX_VALUE)
            .build());
  }

  /** The copy changes at once, so even if the request is lost, a reconnect frees the lock. */
  private CompletableFuture<?> unlock(Owner owner, SetLock set) {
    synchronized (lock) {
      Held locks = find(owner);
      if (locks == null) {
        return Scheduler.DONE;
      }
      locks.ranges.apply(set);
      if (locks.ranges.size() == 0) {
        locksOn(owner.inode()).remove(owner);
        held.remove(owner.inode(), Map.of());
      }
      CompletableFuture<?> done = send(owner, set);
      return session.link().isConnected() ? done : Scheduler.DONE;
    }
  }

  public List<SetLock> held() {
    List<SetLock> all = new ArrayList<>();
    forEachHeld(
        (owner, locks) ->
            locks
                .ranges
                .locks()
                .forEach(
                    range ->
                        all.add(range.toBuilder().setFile(Wire.ref(owner.inode().id())).build())));
    return all;
  }

  /**
   * The node was fenced, and others may have had its locks. Their holders must not carry on
   * unaware.
   */
  public void lost() {
    synchronized (lock) {
      Set<FileRef> locked = new HashSet<>();
      forEachHeld(
          (owner, locks) -> {
            locked.add(Wire.ref(owner.inode().id()));
            OpenHandle open = files.handles().find(locks.handle);
            if (open != null) {
              open.loseLock();
            }
          });
      held.clear();
      session
          .rpcs()
          .fail(
              request ->
                  locked.contains(request.getFile())
                      && (request.hasWriteThrough() || request.hasSetLock()),
              new FsException(Errno.EIO, "a lock on the file was lost"));
    }
  }

  private void forEachHeld(BiConsumer<Owner, Held> action) {
    synchronized (lock) {
      held.values().forEach(owners -> owners.forEach(action));
    }
  }

  private static SetLock.Builder describe(FileLock wanted) {
    return SetLock.newBuilder()
        .setOwner(wanted.owner())
        .setType(SetLock.Type.valueOf(wanted.type().name()))
        .setPid(wanted.pid())
        .setFlock(wanted.flock())
        .setStart(wanted.flock() ? 0 : wanted.start())
        .setEnd(wanted.flock() ? Long.MAX_VALUE : wanted.end());
  }
}
