package spacefs.server.tokens;

import static com.google.common.collect.ImmutableSet.toImmutableSet;
import static java.util.stream.Collectors.toCollection;

import com.google.common.collect.HashMultiset;
import com.google.common.collect.Multiset;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.function.IntConsumer;
import java.util.stream.Stream;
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

  /** With {@code oneNode}, the two locks may not be held on different nodes at all. */
  private record Conflict(Owner owner, FileId file, SetLock lock, boolean oneNode) {}

  /** A node that holds a lock on a file. */
  public record LockHolder(long node, FileId file) {}

  /**
   * What stands in the way of a request.
   *
   * @param errno why the request would fail now; zero if it would be granted, or would wait
   */
  public record Obstacles(Set<LockHolder> holders, int errno) {}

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

  /** Says whose locks keep {@code wanted} from being granted now. Changes nothing. */
  public Obstacles obstacles(long node, FileId file, SetLock wanted) {
    Owner owner = new Owner(node, wanted);
    List<Conflict> conflicts = conflicts(owner, file, wanted).collect(toCollection(ArrayList::new));
    int errno = 0;
    if (!conflicts.isEmpty()) {
      List<Conflict> cycle =
          wanted.getWait() && !wanted.getFlock()
              ? cycle(conflicts.get(0).owner(), owner)
              : List.of();
      if (!wanted.getWait()) {
        errno = Errno.EAGAIN;
      } else if (conflicts.get(0).oneNode()) {
        errno = Errno.EBUSY;
      } else if (!cycle.isEmpty()) {
        errno = Errno.EDEADLK;
        conflicts.addAll(cycle);
      }
    }
    return new Obstacles(
        conflicts.stream()
            .map(conflict -> new LockHolder(conflict.owner().node(), conflict.file()))
            .collect(toImmutableSet()),
        errno);
  }

  /** Calls {@code then} with zero or an errno, now or when the wait ends. */
  public void set(long node, long request, FileId file, SetLock lock, IntConsumer then) {
    Owner owner = new Owner(node, lock);
    Obstacles obstacles = obstacles(node, file, lock);
    if (lock.getType() != SetLock.Type.UNLOCK && locksPerNode.count(node) >= MAX_LOCKS_PER_NODE) {
      then.accept(Errno.ENOLCK);
    } else if (obstacles.holders().isEmpty()) {
      apply(owner, file, lock);
      then.accept(0);
      wake(file);
    } else if (obstacles.errno() != 0) {
      then.accept(obstacles.errno());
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
    return conflicts(asker, file, wanted).findFirst().orElse(null);
  }

  /** Those that nobody may wait for come first. */
  private Stream<Conflict> conflicts(Owner asker, FileId file, SetLock wanted) {
    Map<Owner, LockSet> owners = files.getOrDefault(file, Map.of());
    Stream<Conflict> overlaps =
        owners.entrySet().stream()
            .filter(held -> !held.getKey().equals(asker) && held.getKey().flock() == asker.flock())
            .flatMap(
                held ->
                    Stream.ofNullable(held.getValue().conflictWith(wanted))
                        .map(lock -> new Conflict(held.getKey(), file, lock, false)));
    if (!wanted.getOneNode() || wanted.getType() == SetLock.Type.UNLOCK) {
      return overlaps;
    }
    return Stream.concat(
        owners.entrySet().stream()
            .filter(held -> held.getKey().node() != asker.node())
            .flatMap(
                held ->
                    Stream.ofNullable(held.getValue().oneNodeLock())
                        .map(lock -> new Conflict(held.getKey(), file, lock, true))),
        overlaps);
  }

  /** The locks through which {@code first} waits for {@code last}; none if it does not. */
  private List<Conflict> cycle(Owner first, Owner last) {
    List<Conflict> chain = new ArrayList<>();
    Owner at = first;
    while (chain.size() < MAX_CHAIN && !at.equals(last)) {
      Owner blocked = at;
      Optional<Conflict> next =
          waiters.stream()
              .filter(waiter -> waiter.owner().equals(blocked))
              .findFirst()
              .map(waiter -> conflict(blocked, waiter.file(), waiter.lock()));
      if (next.isEmpty()) {
        break;
      }
      chain.add(next.get());
      at = next.get().owner();
    }
    return at.equals(last) ? chain : List.of();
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
      if (!waiter.file().equals(file)) {
        continue;
      }
      Conflict conflict = conflict(waiter.owner(), file, waiter.lock());
      if (conflict == null) {
        waiters.remove(i);
        apply(waiter.owner(), file, waiter.lock());
        waiter.then().accept(0);
        i = -1; // A conversion to a read lock can free an earlier waiter.
      } else if (conflict.oneNode()) {
        waiters.remove(i--).then().accept(Errno.EBUSY);
      }
    }
  }
}
