package spacefs.node;

import com.google.common.math.LongMath;
import com.google.protobuf.ByteString;
import java.math.RoundingMode;
import java.time.Instant;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import org.jspecify.annotations.Nullable;
import spacefs.log.LoggedFile;
import spacefs.rpc.LoggedTimes;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.FileState;
import spacefs.rpc.proto.Grant;
import spacefs.vfs.Entry;
import spacefs.vfs.Stat;

/** Puts together what the kernel is told of a file, and notes for how long it may keep that. */
final class Stats {
  /** Allows for the kernel's clock, and for the time that a reply takes to reach it. */
  private static final long MARGIN_NANOS = TimeUnit.MILLISECONDS.toNanos(50);

  /** An answer that must not reach the kernel before the file's stale pages are gone. */
  record Gated<T>(T answer, @Nullable CompletableFuture<?> pagesDropped) {
    T await() {
      if (pagesDropped != null) {
        // Not for a signal to end: the answer holds a lookup, and the pages' holders can be killed.
        pagesDropped.handle((done, failure) -> true).join();
      }
      return answer;
    }
  }

  private final NodeState node;

  Stats(NodeState node) {
    this.node = node;
  }

  boolean isCurrent(Inode inode) {
    return inode.attributesHeld && node.isTrusted();
  }

  /**
   * For calls after which the kernel takes attributes without checking that they are the newest.
   */
  Stat uncached(Inode inode, Grant grant) {
    return stat(inode, grant, 0);
  }

  /** {@code grant} is the one that has just arrived for the file, if one has. */
  Stat cacheable(Inode inode, Grant grant) {
    long now = NodeState.now();
    long valid =
        inode.attributesHeld
                && now >= inode.busyUntil
                && !inode.isDroppingNames()
                && !inode.kernelAclUnguarded
            ? validNanos(now)
            : 0;
    if (valid > 0) {
      inode.kernelAttributesAt = now;
    }
    return stat(inode, grant, valid);
  }

  /** Counts a lookup. */
  Entry entry(Inode parent, ByteString name, Inode inode, Stat stat) {
    inode.lookups++;
    inode.unwanted = false;
    inode.pruned = false;
    inode.parent = parent;
    inode.name = name;
    return new Entry(inode.number, stat, nameValidNanos(parent, name, inode));
  }

  Entry missing(Inode parent, ByteString name) {
    if (node.inodes.admitSpareName()) {
      return new Entry(0, null, nameValidNanos(parent, name, null));
    }
    Directory.Name spare = parent.directory().names.get(name);
    if (spare != null && spare.kernelUntil == 0) {
      parent.directory().names.remove(name);
    }
    return new Entry(0, null, 0);
  }

  private long nameValidNanos(Inode parent, ByteString name, @Nullable Inode inode) {
    Directory directory = parent.directory();
    Directory.Name bound = directory.names.get(name);
    long now = NodeState.now();
    // A read-only mount never holds a directory's lock for long, so it can always drop names.
    boolean busy = now < directory.busyUntil && !node.isReadOnly();
    if (bound == null || !bound.known || bound.inode != inode || busy) {
      return 0;
    }
    long valid = Math.min(validNanos(now), node.kernelNames.maxValidNanos());
    bound.givenAt = now;
    bound.kernelUntil = Math.max(bound.kernelUntil + 1, now + valid);
    return valid;
  }

  private static long sectorsOf(long bytes) {
    return LongMath.divide(bytes, 512, RoundingMode.UP);
  }

  private long validNanos(long now) {
    return Math.max(0, node.lease.remainingNanos(now) - MARGIN_NANOS);
  }

  /** With what this node has logged, and what {@code grant} says that others have. */
  long sizeOf(Inode inode, Grant grant) {
    return Math.max(inode.size(), grant.getLogged().getEnd());
  }

  private Stat stat(Inode inode, Grant grant, long validNanos) {
    LoggedFile.Summary own = inode.logged();
    FileState state = inode.state();
    long size = sizeOf(inode, grant);
    inode.kernelSize = size;
    Instant mtime = Wire.instant(state.getMtime());
    Instant ctime = Wire.instant(state.getCtime());
    Instant loggedAt = Instant.MIN;
    if (grant.hasLogged()) {

      mtime = LoggedTimes.of(grant.getLogged()).mtimeOver(state, inode.versions.latest());
      loggedAt = Wire.instant(grant.getLogged().getCtime());
    }
    if (own != null && own.ctime().isAfter(loggedAt)) {
      mtime = LoggedTimes.of(node.identity.id(), own).mtimeOver(state, inode.versions.latest());
      loggedAt = own.ctime();
    }
    // Programs take a file with few sectors to be sparse, and some then skip reading it.
    long unsentBytes = grant.hasLogged() ? size : own == null ? 0 : inode.loggedDiskBytes;
    long sectors =
        Math.max(
            state.getSectors(),
            Math.min(sectorsOf(size), state.getSectors() + sectorsOf(unsentBytes)));
    return new Stat(
        inode.id.inode(),
        state.getMode(),
        inode.unlinked ? 0 : state.getLinks(),
        state.getUid(),
        state.getGid(),
        state.getRdev(),
        size,
        sectors,
        Wire.instant(state.getAtime()),
        mtime,
        loggedAt.isAfter(ctime) ? loggedAt : ctime,
        state.hasBirth() ? Wire.instant(state.getBirth()) : null,
        validNanos);
  }
}
