package spacefs.node;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Semaphore;
import spacefs.core.Errno;
import spacefs.core.FsException;
import spacefs.rpc.LockSet;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.FileRef;
import spacefs.rpc.proto.NodeMessage;
import spacefs.rpc.proto.Reply;
import spacefs.rpc.proto.SetLock;
import spacefs.vfs.FileLock;

/**
 * This node's share of the cluster's file locks. It keeps a copy, to claim them again after a
 * reconnect.
 */
final class FileLocks {
  /** Waiters may not take all of the binding's threads, or the lock's holder could never finish. */
  private static final int MAX_WAITING = 200;

  /** A closing process cannot be killed, so it does not wait long for the server. */
  private static final long UNLOCK_MILLIS = 2000;

  private static final long SIGNAL_POLL_MILLIS = 20;

  private record Owner(Inode inode, long owner, boolean flock) {}

  private static final class Held {
    final LockSet ranges = new LockSet();
    long handle;
  }

  private final NodeState node;
  private final Map<Owner, Held> held = new HashMap<>();
  private final Semaphore waiting = new Semaphore(MAX_WAITING);

  FileLocks(NodeState node) {
    this.node = node;
  }

  FileLock test(Wait wait, Inode inode, FileLock wanted) {
    Reply reply = node.calls.call(wait, Calls.about(inode).setTestLock(describe(wanted)));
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
    Owner owner = new Owner(inode, lock.owner(), lock.flock());
    SetLock set = describe(lock).setWait(block).build();
    if (lock.type() == FileLock.Type.UNLOCK) {
      Wait.poll(unlock(owner, set), UNLOCK_MILLIS);
      return;
    }
    if (block && !waiting.tryAcquire()) {
      throw new FsException(Errno.ENOLCK);
    }
    try {
      await(wait, start(owner, handle, set), block);
    } finally {
      if (block) {
        waiting.release();
      }
    }
  }

  @SuppressWarnings("FutureReturnValueIgnored")
  private Calls.Call<Reply> start(Owner owner, long handle, SetLock set) {
    synchronized (node) {
      node.check(handle);
      owner.inode().everLocked = true;
      Held old = held.get(owner);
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
    Held locks = held.computeIfAbsent(owner, unused -> new Held());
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
  void closed(Inode inode, long lockOwner) {
    Wait.poll(unlockAll(new Owner(inode, lockOwner, false)), UNLOCK_MILLIS);
  }

  @SuppressWarnings("FutureReturnValueIgnored")
  void released(Inode inode, long handle) {
    if (inode.everLocked) {
      held.entrySet().stream()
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
      Held locks = held.get(owner);
      if (locks == null) {
        return Invalidator.DONE;
      }
      locks.ranges.apply(set);
      if (locks.ranges.size() == 0) {
        held.remove(owner);
      }
      CompletableFuture<?> done =
          node.calls.start(Calls.about(owner.inode()).setSetLock(set), reply -> {}, reply -> reply)
              .result;
      return node.link.isConnected() ? done : Invalidator.DONE;
    }
  }

  List<SetLock> held() {
    List<SetLock> all = new ArrayList<>();
    held.forEach(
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
    held.forEach(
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
