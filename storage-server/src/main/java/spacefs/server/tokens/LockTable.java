package spacefs.server.tokens;

import com.google.common.collect.HashMultiset;
import com.google.common.collect.Multiset;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.function.IntConsumer;
import org.jspecify.annotations.Nullable;
import spacefs.core.Errno;
import spacefs.core.FileId;
import spacefs.rpc.LockSet;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.SetLock;

/** The cluster's fcntl and flock locks. The two kinds do not see each other, as on a local disk. */
public final class LockTable {
  private static final int MAX_LOCKS_PER_NODE = 100_000;

  /** How long a chain of waiting owners is followed in search of a deadlock. */
  private static final int MAX_CHAIN = 16;

  private record Owner(long node, long owner, boolean flock) {
    Owner(long node, SetLock lock) {
      this(node, lock.getOwner(), lock.getFlock());
    }
  }

  private record Waiter(Owner owner, long request, FileId file, SetLock lock, IntConsumer then) {}

  private record Conflict(Owner owner, SetLock lock) {}

  private final Map<FileId, Map<Owner, LockSet>> files = new HashMap<>();
  private final List<Waiter> waiters = new ArrayList<>();
  private final Multiset<Long> locksPerNode = HashMultiset.create();

  /** Returns a lock in the way of {@code wanted}. Another node's process ids mean nothing here. */
  public @Nullable SetLock test(long node, FileId file, SetLock wanted) {
    Conflict conflict = conflict(new Owner(node, wanted), file, wanted);
    if (conflict == null) {
      return null;
    }
    return conflict.owner().node() == node
        ? conflict.lock()
        : conflict.lock().toBuilder().setPid(0).build();
  }

  /** Calls {@code then} with zero or an errno, now or when the wait ends. */
  public void set(long node, long request, FileId file, SetLock lock, IntConsumer then) {
    Owner owner = new Owner(node, lock);
    Conflict conflict = conflict(owner, file, lock);
    if (lock.getType() != SetLock.Type.UNLOCK && locksPerNode.count(node) >= MAX_LOCKS_PER_NODE) {
      then.accept(Errno.ENOLCK);
    } else if (conflict == null) {
      apply(owner, file, lock);
      then.accept(0);
      wake(file);
    } else if (!lock.getWait()) {
      then.accept(Errno.EAGAIN);
    } else if (!lock.getFlock() && waitsFor(conflict.owner(), owner)) {
      then.accept(Errno.EDEADLK);
    } else {
      waiters.add(new Waiter(owner, request, file, lock, then));
    }
  }

  public void cancel(long node, long request) {
    for (Waiter waiter : waiters) {
      if (waiter.owner().node() == node && waiter.request() == request) {
        waiters.remove(waiter);
        waiter.then().accept(Errno.EINTR);
        return;
      }
    }
  }

  /** Frees all that a node holds or waits for, but for {@code kept}. */
  public void reset(long node, List<SetLock> kept) {
    waiters.removeIf(waiter -> waiter.owner().node() == node);
    files.values().forEach(owners -> owners.keySet().removeIf(owner -> owner.node() == node));
    files.values().removeIf(Map::isEmpty);
    locksPerNode.setCount(node, 0);
    kept.forEach(lock -> apply(new Owner(node, lock), Wire.id(lock.getFile()), lock));
    waiters.stream().map(Waiter::file).distinct().toList().forEach(this::wake);
  }

  private @Nullable Conflict conflict(Owner asker, FileId file, SetLock wanted) {
    for (Map.Entry<Owner, LockSet> held : files.getOrDefault(file, Map.of()).entrySet()) {
      if (!held.getKey().equals(asker) && held.getKey().flock() == asker.flock()) {
        SetLock lock = held.getValue().conflictWith(wanted);
        if (lock != null) {
          return new Conflict(held.getKey(), lock);
        }
      }
    }
    return null;
  }

  private boolean waitsFor(Owner first, Owner last) {
    Owner at = first;
    for (int step = 0; step < MAX_CHAIN && !at.equals(last); step++) {
      Owner blocked = at;
      Optional<Conflict> next =
          waiters.stream()
              .filter(waiter -> waiter.owner().equals(blocked))
              .findFirst()
              .map(waiter -> conflict(blocked, waiter.file(), waiter.lock()));
      if (next.isEmpty()) {
        return false;
      }
      at = next.get().owner();
    }
    return at.equals(last);
  }

  private void apply(Owner owner, FileId file, SetLock lock) {
    Map<Owner, LockSet> owners = files.computeIfAbsent(file, unused -> new LinkedHashMap<>());
    LockSet held = owners.computeIfAbsent(owner, unused -> new LockSet());
    locksPerNode.remove(owner.node(), held.size());
    held.apply(lock);
    locksPerNode.add(owner.node(), held.size());
    if (held.size() == 0) {
      owners.remove(owner);
    }
    if (owners.isEmpty()) {
      files.remove(file);
    }
  }

  private void wake(FileId file) {
    for (int i = 0; i < waiters.size(); i++) {
      Waiter waiter = waiters.get(i);
      if (waiter.file().equals(file) && conflict(waiter.owner(), file, waiter.lock()) == null) {
        waiters.remove(i);
        apply(waiter.owner(), file, waiter.lock());
        waiter.then().accept(0);
        i = -1; // A conversion to a read lock can free an earlier waiter.
      }
    }
  }
}
