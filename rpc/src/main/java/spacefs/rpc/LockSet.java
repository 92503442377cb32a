package spacefs.rpc;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.Range;
import com.google.common.collect.RangeMap;
import com.google.common.collect.TreeRangeMap;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;
import spacefs.core.Errno;
import spacefs.core.FsException;
import spacefs.rpc.proto.SetLock;

/**
 * The byte ranges that one owner has locked in one file. The server and the owner's node keep one.
 */
public final class LockSet {
  private record Kind(SetLock.Type type, boolean oneNode) {}

  private final RangeMap<Long, Kind> ranges = TreeRangeMap.create();
  private SetLock latest = SetLock.getDefaultInstance();

  /** Locks, converts or unlocks a range, splitting and merging as POSIX says. */
  public void apply(SetLock lock) {
    if (lock.getType() == SetLock.Type.UNLOCK) {
      ranges.remove(bytes(lock));
    } else {
      ranges.putCoalescing(bytes(lock), new Kind(lock.getType(), lock.getOneNode()));
      latest = lock;
    }
  }

  /** Returns one of these locks that is in the way of another owner's {@code wanted}. */
  public @Nullable SetLock conflictWith(SetLock wanted) {
    if (wanted.getType() != SetLock.Type.UNLOCK) {
      for (Map.Entry<Range<Long>, Kind> held :
          ranges.subRangeMap(bytes(wanted)).asMapOfRanges().entrySet()) {
        if (held.getValue().type() == SetLock.Type.WRITE
            || wanted.getType() == SetLock.Type.WRITE) {
          return lock(requireNonNull(ranges.getEntry(held.getKey().lowerEndpoint())));
        }
      }
    }
    return null;
  }

  /** Returns one of these locks that keeps other nodes' {@code one_node} locks off the file. */
  public @Nullable SetLock oneNodeLock() {
    return ranges.asMapOfRanges().entrySet().stream()
        .filter(held -> held.getValue().oneNode())
        .findFirst()
        .map(this::lock)
        .orElse(null);
  }

  public List<SetLock> locks() {
    return ranges.asMapOfRanges().entrySet().stream().map(this::lock).toList();
  }

  public int size() {
    return ranges.asMapOfRanges().size();
  }

  private SetLock lock(Map.Entry<Range<Long>, Kind> held) {
    Range<Long> bytes = held.getKey();
    return latest.toBuilder()
        .setWait(false)
        .setType(held.getValue().type())
        .setOneNode(held.getValue().oneNode())
        .setStart(bytes.lowerEndpoint())
        .setEnd(bytes.hasUpperBound() ? bytes.upperEndpoint() - 1 : Long.MAX_VALUE)
        .build();
  }

  private static Range<Long> bytes(SetLock lock) {
    if (lock.getStart() < 0 || lock.getEnd() < lock.getStart()) {
      throw new FsException(Errno.EINVAL, "a lock on an empty range");
    }
    return lock.getEnd() == Long.MAX_VALUE
        ? Range.atLeast(lock.getStart())
        : Range.closedOpen(lock.getStart(), lock.getEnd() + 1);
  }
}
