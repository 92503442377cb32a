package spacefs.node.kernelcache;

import com.google.common.math.LongMath;
import com.google.protobuf.ByteString;
import java.math.RoundingMode;
import java.time.Instant;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import org.jspecify.annotations.Nullable;
import spacefs.log.LoggedFile;
import spacefs.node.inode.Attributes;
import spacefs.node.inode.Directory;
import spacefs.node.inode.ExportRoom;
import spacefs.node.inode.FileTables;
import spacefs.node.inode.Inode;
import spacefs.node.session.Session;
import spacefs.rpc.LoggedTimes;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.Grant;
import spacefs.runtime.Scheduler;
import spacefs.vfs.Entry;
import spacefs.vfs.Stat;

/** Puts together what the kernel is told of a file, and notes for how long it may keep that. */
public final class KernelReplies {
  /** Allows for the kernel's clock, and for the time that a reply takes to reach it. */
  private static final long MARGIN_NANOS = TimeUnit.MILLISECONDS.toNanos(50);

  /** An answer that must not reach the kernel before the file's stale pages are gone. */
  public record Gated<T>(T answer, CompletableFuture<?> pagesDropped) {
    public T await(Scheduler scheduler) {
      // Not for a signal to end: the answer holds a lookup, and the pages' holders can be killed.
      scheduler.join(pagesDropped);
      return answer;
    }
  }

  private final Session session;
  private final FileTables files;
  private final NameInvalidator nameInvalidator;

  KernelReplies(Session session, FileTables files, NameInvalidator nameInvalidator) {
    this.session = session;
    this.files = files;
    this.nameInvalidator = nameInvalidator;
  }

  /**
   * For calls after which the kernel takes attributes without checking that they are the newest.
   */
  public Stat uncached(Inode inode, Grant grant) {
    return stat(inode, grant, sizeOf(inode, grant), 0);
  }

  /** For when the server cannot be asked. A smaller size would take pages from under mappings. */
  public Stat lastKnown(Inode inode) {
    return stat(
        inode, Grant.getDefaultInstance(), Math.max(inode.size(), inode.kernel().size()), 0);
  }

  /** {@code grant} is the one that has just arrived for the file, if one has. */
  public Stat cacheable(Inode inode, Grant grant) {
    long now = session.nanos();
    long valid =
        inode.hasAttributeToken()
                && !inode.tokens().isBusy(now)
                && inode.kernel().mayKeepAttributes()
            ? validNanos()
            : 0;
    if (valid > 0) {
      inode.kernel().gaveAttributes(now);
    }
    return stat(inode, grant, sizeOf(inode, grant), valid);
  }

  /** Counts a lookup. */
  public Entry entry(Inode parent, ByteString name, Inode inode, Stat stat) {
    files.inodes().lookedUp(inode);
    inode.seenAs(parent, name);
    return new Entry(inode.number(), stat, nameValidNanos(parent, name, inode));
  }

  public Entry missing(Inode parent, ByteString name) {
    if (files.inodes().admitNegativeName()) {
      return new Entry(0, null, nameValidNanos(parent, name, null));
    }
    parent.directory().forgetNegative(name);
    return new Entry(0, null, 0);
  }

  private long nameValidNanos(Inode parent, ByteString name, @Nullable Inode inode) {
    Directory directory = parent.directory();
    Directory.Name bound = directory.peek(name);
    long now = session.nanos();
    // A read-only mount never holds a directory's lock for long, so it can always drop names.
    boolean busy = directory.isBusy(now) && !session.isReadOnly();
    if (bound == null || !bound.isKnown() || bound.inode() != inode || busy) {
      return 0;
    }
    long valid = Math.min(validNanos(), nameInvalidator.maxValidNanos());
    bound.gaveToKernel(now, valid);
    return valid;
  }

  private static long sectorsOf(long bytes) {
    return LongMath.divide(bytes, 512, RoundingMode.UP);
  }

  private long validNanos() {
    return Math.max(0, session.link().leaseNanos() - MARGIN_NANOS);
  }

  /** With what this node has logged, and what {@code grant} says that others have. */
  static long sizeOf(Inode inode, Grant grant) {
    return Math.max(inode.size(), grant.getLogged().getEnd());
  }

  private Stat stat(Inode inode, Grant grant, long size, long validNanos) {
    LoggedFile.Summary own = inode.logged();
    Attributes state = inode.attributes();

    inode.kernel().gaveSize(size);
    Instant mtime = state.mtime();
    Instant ctime = state.ctime();
    Instant loggedAt = Instant.MIN;
    if (grant.hasLogged()) {

      mtime =
          LoggedTimes.of(grant.getLogged())
              .mtimeOver(state.mtime(), state.rest(), inode.versions().latest());
      loggedAt = Wire.instant(grant.getLogged().getCtime());
    }
    if (own != null && own.ctime().isAfter(loggedAt)) {
      mtime =
          LoggedTimes.of(session.nodeId(), own)
              .mtimeOver(state.mtime(), state.rest(), inode.versions().latest());
      loggedAt = own.ctime();
    }
    // Programs take a file with few sectors to be sparse, and some then skip reading it.
    long unsentBytes = grant.hasLogged() ? size : own == null ? 0 : ExportRoom.diskBytes(inode);
    long sectors =
        Math.max(
            state.sectors(), Math.min(sectorsOf(size), state.sectors() + sectorsOf(unsentBytes)));
    return new Stat(
        inode.id().inode(),
        state.mode(),
        inode.isUnlinked() ? 0 : state.links(),
        state.uid(),
        state.gid(),
        state.rest().getRdev(),
        size,
        sectors,
        state.atime(),
        mtime,
        loggedAt.isAfter(ctime) ? loggedAt : ctime,
        state.birth(),
        validNanos);
  }
}
