package spacefs.node;

import static java.util.Objects.requireNonNull;

import com.codahale.metrics.MetricRegistry;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import com.google.protobuf.ByteString;
import java.time.Duration;
import java.util.HashMap;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.Executors;
import java.util.concurrent.ScheduledExecutorService;
import java.util.concurrent.TimeUnit;
import org.jspecify.annotations.Nullable;
import spacefs.core.Errno;
import spacefs.core.FileView;
import spacefs.core.FsException;
import spacefs.core.Threads;
import spacefs.log.LogDisk;
import spacefs.node.blocks.BlockReader;
import spacefs.rpc.Transport;
import spacefs.rpc.proto.Member;
import spacefs.vfs.Caller;

/** What the parts of a node share for one export. Its monitor is the node's lock. */
final class NodeState {
  private static final BootClock CLOCK = BootClock.system();
  private static final long ORIGIN_NANOS = CLOCK.nanos() - TimeUnit.DAYS.toNanos(1);

  private static final Duration READ_AHEAD_TIMEOUT = Duration.ofSeconds(1);

  /** The top-level directory that the export appears as, or empty. */
  final String name;

  final NodeIdentity identity;
  final NodeConfig config;
  final LogDisk log;
  final MetricRegistry metrics;
  final ScheduledExecutorService timer =
      Executors.newSingleThreadScheduledExecutor(Threads.named("node-timer"));
  final Lease lease = new Lease();
  final Unsynced unsynced = new Unsynced();
  final InodeTable inodes = new InodeTable(this);
  final Invalidator kernel = new Invalidator(this);
  final NameInvalidator kernelNames = new NameInvalidator(this);
  final SizeFollower sizes = new SizeFollower(this);
  final Twins twins = new Twins();
  final ExportRoom room;
  final Calls calls = new Calls(this);
  final Map<Long, OpenHandle> handles = new HashMap<>();
  final ServerLink link;

  volatile boolean hasChangedExport;

  /** The last drain has begun. */
  volatile boolean stopping;

  volatile List<Member> members = List.of();

  /** Set by the first welcome, before which there is no file to read. */
  volatile @Nullable BlockReader blocks;

  /** The files that may have something in the log. Each is held. */
  final Set<Inode> dirty = new LinkedHashSet<>();

  NodeState(
      NodeConfig config,
      String name,
      NodeIdentity identity,
      LogDisk log,
      Transport transport,
      MetricRegistry metrics) {
    this.config = config;
    this.name = name;
    this.identity = identity;
    this.log = log;
    room = new ExportRoom(log);
    this.metrics = metrics;
    link = new ServerLink(this, requireNonNull(config.servers().get(name)), transport);
  }

  /** Monotonic nanoseconds, well above zero. */
  static long now() {
    return CLOCK.nanos() - ORIGIN_NANOS;
  }

  /** Turns a path within the export into one within the mount. */
  ByteString inMount(ByteString path) {
    return name.isEmpty() ? path : ByteString.copyFromUtf8(name + "/").concat(path);
  }

  boolean isReadOnly() {
    return config.readOnly() || link.welcome().getReadOnly();
  }

  /** Whether the server knows what came with this version of the protocol. */
  boolean speaks(int protocol) {
    return link.welcome().getProtocol() >= protocol;
  }

  /** The file's clean contents, as the node knows them. */
  synchronized FileView view(Inode inode) {
    return new FileView(link.welcome().getExport(), inode.id, inode.destagedSize, inode.versions);
  }

  /** Called as a token goes, which lets other nodes change what the kernel's pages came from. */
  void noteStalePages(Inode inode) {
    if (inode.isDroppingPages() && inode.viewOfStalePages == null && twins.has(inode)) {
      inode.viewOfStalePages = view(inode);
    }
  }

  boolean isTrusted() {
    return lease.remainingNanos(now()) > 0;
  }

  synchronized Inode inode(long number) {
    return inodes.get(number);
  }

  Wait waitFor(Caller caller) {
    return new Wait(caller, link, timeoutFor(caller));
  }

  /** Read-ahead holds one of the kernel's few slots, which a mount's other servers need too. */
  private @Nullable Duration timeoutFor(Caller caller) {
    return caller.readsAhead() && !name.isEmpty() ? READ_AHEAD_TIMEOUT : config.softTimeout();
  }

  /** For work of the node's own, which waits for the server for as long as it takes. */
  Wait background() {
    return new Wait(new Caller.Plain(0, 0, 0), link, null);
  }

  void markDirty(Inode inode) {
    if (dirty.add(inode)) {
      inode.holds++;
    }
  }

  @CanIgnoreReturnValue
  Writing writing(Inode inode) {
    Writing writing = inode.writing;
    if (writing == null) {
      writing = new Writing(log.file(inode.id));
      inode.writing = writing;
    }
    return writing;
  }

  /** Fails if the handle's locks or writes were lost. */
  void check(long handle) {
    OpenHandle open = handles.get(handle);
    if (open != null && open.lost != null) {
      throw new FsException(Errno.EIO, open.lost);
    }
  }
}
