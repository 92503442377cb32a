package spacefs.node;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Semaphore;
import java.util.function.BiConsumer;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import spacefs.core.Errno;
import spacefs.core.FsException;
import spacefs.core.Threads;
import spacefs.rpc.LockSet;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.CheckLocks;
import spacefs.rpc.proto.FileRef;
import spacefs.rpc.proto.NodeMessage;
import spacefs.rpc.proto.Reply;
import spacefs.rpc.proto.Request;
import spacefs.rpc.proto.SetLock;
import spacefs.vfs.Caller;
import spacefs.vfs.FileLock;

/**
 * This node's share of the cluster's file locks. It keeps a copy, to claim them again after a
 * reconnect.
 */
final class FileLocks implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(FileLocks.class);

  /** Waiters may not take all of the binding's threads, or the lock's holder could never finish. */
  private static final int MAX_WAITING = 200;

  /** A closing process cannot be killed, so it does not wait long for the server. */
  private static final long UNLOCK_MILLIS = 2000;

  private static final long SIGNAL_POLL_MILLIS = 20;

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

  private final NodeState node;
  private final Map<Inode, Map<Owner, Held>> held = new HashMap<>();
  private final Semaphore waiting = new Semaphore(MAX_WAITING);

  /** The server bounds its queue, at one check for each request for a lock. */
  private final ExecutorService checking = Threads.pool("check-locks", 4);

  FileLocks(NodeState node) {
    this.node = node;
  }

  FileLock test(Wait wait, Inode inode, FileLock wanted) {
    Request.Builder request = Calls.about(inode).setTestLock(describe(wanted));
    Reply reply = node.calls.call(wait, request);
    // SQLite tests first. It gives up on an error here, but would retry a refused lock for long.
    for (int tries = 0;
        reply.hasConflict() && isAnotherNodesDatabase(inode, wanted, wait.caller);
        tries++) {
      if (tries == ONE_NODE_TRIES) {
        warnOfRefusal(inode);
        throw new FsException(Errno.EBUSY);
      }
      wait.pause(ONE_NODE_PAUSE_MILLIS);
      reply = node.calls.call(wait, request);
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

  void lock(Wait wait, Inode inode, long handle, FileLock lock, boolean block) {
    // The kernel names an flock's owner by an address that the next open may get again.
    Owner owner = new Owner(inode, lock.flock() ? handle : lock.owner(), lock.flock());
    SetLock.Builder set = describe(lock).setOwner(owner.owner()).setWait(block);
    prepare(wait, owner, handle);
    if (lock.type() == FileLock.Type.UNLOCK) {
      Wait.poll(unlock(owner, set.build()), UNLOCK_MILLIS);
      return;
    }
    if (block && !waiting.tryAcquire()) {
      throw new FsException(Errno.ENOLCK);
    }
    try {
      await(wait, start(owner, handle, set, lock, wait.caller), block);
    } catch (FsException e) {
      if (set.getOneNode()
          && lock.type() == FileLock.Type.READ
          && (e.errno() == Errno.EAGAIN || e.errno() == Errno.EBUSY)) {
        warnOfRefusal(inode);
      }
      throw e;
    } finally {
      if (block) {
        waiting.release();
      }
    }
    awaitFreshMappings(wait, inode);
  }

  private boolean isAnotherNodesDatabase(Inode inode, FileLock wanted, Caller caller) {
    synchronized (node) {
      return SharedMemoryLocks.isForOneNode(node, inode, wanted, caller) && !holdsForOneNode(inode);
    }
  }

  private boolean holdsForOneNode(Inode inode) {
    return locksOn(inode).values().stream().anyMatch(locks -> locks.oneNode);
  }

  private void prepare(Wait wait, Owner owner, long handle) {
    boolean mayBeAnothers;
    CompletableFuture<?> flushed;
    synchronized (node) {
      Held old = find(owner);
      // An OFD lock's owner is such an address too, and cannot be told from a process.
      mayBeAnothers = old != null && old.handle != handle && mayBeReleased(old);
      // What was stored under a lock must be there for its next holder.
      boolean publishes =
          old != null
              && old.ranges.locks().stream().anyMatch(one -> one.getType() == SetLock.Type.WRITE)
              && !holdsForOneNode(owner.inode());
      flushed = publishes ? node.kernel.flushMappings(owner.inode()) : Invalidator.DONE;
    }
    wait.await(flushed);
    if (mayBeAnothers) {
      node.kernel.cache().awaitReleases(owner.inode().number);
    }
  }

  /** Loads from a mapping ask the daemon nothing, so a lock is their chance to catch up. */
  private void awaitFreshMappings(Wait wait, Inode inode) {
    CompletableFuture<?> dropped;
    synchronized (node) {
      if (!inode.everPaged) {
        return;
      }
      dropped = Objects.requireNonNullElse(inode.pagesDropped, Invalidator.DONE);
    }
    try {
      wait.await(dropped);
      node.sizes.catchUp(wait, inode, 0);
    } catch (FsException e) {
      LOG.debug("A lock is held, but its file's mappings may lag: {}", e.getMessage());
    }
  }

  private void warnOfRefusal(Inode inode) {
    synchronized (node) {
      if (!inode.refusalLogged) {
        inode.refusalLogged = true;
        LOG.warn(
            "A program was kept out of the database of inode {}, which is open on another node and shares memory among its writers; use it from one node at a time, or for SQLite set journal_mode=DELETE",
            inode.id.inode());
      }
    }
  }

  private boolean mayBeReleased(Held locks) {
    OpenHandle open = node.handles.get(locks.handle);
    return open != null && open.closed;
  }

  private Map<Owner, Held> locksOn(Inode inode) {
    return held.getOrDefault(inode, Map.of());
  }

  private @Nullable Held find(Owner owner) {
    return locksOn(owner.inode()).get(owner);
  }

  /**
   * Answers the server once the locks that have ended with a last close are freed. The program that
   * wants one is about to look at the file, so stores to its mappings are written back too.
   */
  void check(CheckLocks check) {
    long connection = node.link.welcome().getConnection();
    Runnable answer =
        () -> {
          synchronized (node) {
            if (connection == node.link.welcome().getConnection()) {
              node.link.send(NodeMessage.newBuilder().setLocksChecked(check.getId()));
            }
          }
        };
    Inode inode = node.inodes.find(Wire.id(check.getFile()));
    if (inode == null) {
      answer.run();
      return;
    }
    boolean closing = locksOn(inode).values().stream().anyMatch(this::mayBeReleased);
    CompletableFuture<?> flushed = node.kernel.flushMappings(inode);
    checking.execute(
        () -> {
          if (closing) {
            node.kernel.cache().awaitReleases(inode.number);
          }
          Wait.poll(flushed, Invalidator.TIMEOUT_MILLIS);
          answer.run();
        });
  }

  @SuppressWarnings("FutureReturnValueIgnored")
  private Calls.Call<Reply> start(
      Owner owner, long handle, SetLock.Builder request, FileLock lock, Caller caller) {
    synchronized (node) {
      node.check(handle);
      Held old = find(owner);
      SetLock set =
          request
              .setOneNode(
                  (old != null && old.oneNode)
                      || SharedMemoryLocks.isForOneNode(node, owner.inode(), lock, caller))
              .build();
      if (owner.flock() && old != null && old.ranges.locks().get(0).getType() != set.getType()) {
        unlockAll(owner); // As on a local disk; two upgrades would otherwise wait for each other.
      }
      return node.calls.start(
          Calls.about(owner.inode()).setSetLock(set),
          reply -> granted(owner, handle, set),
          reply -> reply);
    }
  }

  @SuppressWarnings("FutureReturnValueIgnored")
  private void granted(Owner owner, long handle, SetLock set) {
    Held locks =
        held.computeIfAbsent(owner.inode(), unused -> new HashMap<>())
            .computeIfAbsent(owner, unused -> new Held());
    locks.oneNode |= set.getOneNode();
    locks.ranges.apply(set);
    locks.handle = handle;
    if (!node.handles.containsKey(handle)) {
      unlockAll(owner); // Its program was killed while it waited.
    }
  }

  private void await(Wait wait, Calls.Call<Reply> call, boolean interruptible) {
    while (interruptible && !Wait.poll(call.result, SIGNAL_POLL_MILLIS)) {
      try {
        if (wait.caller.interrupted()) {
          throw new FsException(Errno.EINTR);
        }
        wait.check();
      } catch (FsException e) {
        synchronized (node) {
          node.link.send(NodeMessage.newBuilder().setCancel(call.request.getId()));
        }
        // The lock may have been granted just before.
        if (!Wait.poll(
                call.result, node.link.silentNanos() > 0 ? SIGNAL_POLL_MILLIS : UNLOCK_MILLIS)
            && node.calls.abandon(call)) {
          throw e;
        }
      }
    }
    node.calls.await(wait, call);
  }

  /** Any close of a file ends its process's fcntl locks on it. */
  void closed(Inode inode, long handle, long lockOwner) {
    synchronized (node) {
      OpenHandle open = node.handles.get(handle);
      if (open != null) {
        open.closed = true;
      }
      if (!held.containsKey(inode)) {
        return;
      }
    }
    Wait.poll(unlockAll(new Owner(inode, lockOwner, false)), UNLOCK_MILLIS);
  }

  @SuppressWarnings("FutureReturnValueIgnored")
  void released(Inode inode, long handle) {
    if (held.containsKey(inode)) {
      locksOn(inode).entrySet().stream()
          .filter(locks -> locks.getValue().handle == handle)
          .map(Map.Entry::getKey)
          .toList()
          .forEach(this::unlockAll);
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
    synchronized (node) {
      Held locks = find(owner);
      if (locks == null) {
        return Invalidator.DONE;
      }
      locks.ranges.apply(set);
      if (locks.ranges.size() == 0) {
        locksOn(owner.inode()).remove(owner);
        held.remove(owner.inode(), Map.of());
      }
      CompletableFuture<?> done =
          node.calls.start(Calls.about(owner.inode()).setSetLock(set), reply -> {}, reply -> reply)
              .result;
      return node.link.isConnected() ? done : Invalidator.DONE;
    }
  }

  List<SetLock> held() {
    List<SetLock> all = new ArrayList<>();
    forEachHeld(
        (owner, locks) ->
            locks
                .ranges
                .locks()
                .forEach(
                    lock -> all.add(lock.toBuilder().setFile(Wire.ref(owner.inode().id)).build())));
    return all;
  }

  /**
   * The node was fenced, and others may have had its locks. Their holders must not carry on
   * unaware.
   */
  void lost() {
    Set<FileRef> files = new HashSet<>();
    forEachHeld(
        (owner, locks) -> {
          files.add(Wire.ref(owner.inode().id));
          OpenHandle open = node.handles.get(locks.handle);
          if (open != null) {
            open.lost = "its lock was lost";
          }
        });
    held.clear();
    node.calls.fail(
        request ->
            files.contains(request.getFile())
                && (request.hasWriteThrough() || request.hasSetLock()),
        new FsException(Errno.EIO, "a lock on the file was lost"));
  }

  private void forEachHeld(BiConsumer<Owner, Held> action) {
    held.values().forEach(owners -> owners.forEach(action));
  }

  @Override
  public void close() {
    checking.shutdownNow();
  }

  private static SetLock.Builder describe(FileLock lock) {
    return SetLock.newBuilder()
        .setOwner(lock.owner())
        .setType(SetLock.Type.valueOf(lock.type().name()))
        .setPid(lock.pid())
        .setFlock(lock.flock())
        .setStart(lock.flock() ? 0 : lock.start())
        .setEnd(lock.flock() ? Long.MAX_VALUE : lock.end());
  }
}
