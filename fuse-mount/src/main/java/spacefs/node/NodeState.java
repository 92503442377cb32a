package spacefs.node;

import com.codahale.metrics.MetricRegistry;
import com.google.common.hash.Hashing;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.HashMap;
import java.util.LinkedHashSet;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.Executors;
import java.util.concurrent.ScheduledExecutorService;
import java.util.concurrent.TimeUnit;
import spacefs.core.Errno;
import spacefs.core.FsException;
import spacefs.core.Threads;
import spacefs.log.LogDisk;
import spacefs.rpc.Transport;
import spacefs.vfs.Caller;

/** What the parts of a node share. Its monitor is the node's one lock. */
final class NodeState {
  private static final long ORIGIN_NANOS = System.nanoTime() - TimeUnit.DAYS.toNanos(1);

  final String hostName = hostName();
  final long id;
  final NodeConfig config;
  final LogDisk log;
  final MetricRegistry metrics;
  final ScheduledExecutorService timer =
      Executors.newSingleThreadScheduledExecutor(Threads.named("node-timer"));
  final Lease lease = new Lease();
  final InodeTable inodes = new InodeTable(this);
  final Invalidator kernel = new Invalidator(this);
  final Calls calls = new Calls(this);
  final Map<Long, OpenHandle> handles = new HashMap<>();
  final ServerLink link;

  /** The files that may have something in the log. Each is held. */
  final Set<Inode> dirty = new LinkedHashSet<>();

  NodeState(NodeConfig config, LogDisk log, Transport transport, MetricRegistry metrics) {
    this.config = config;
    this.log = log;
    this.metrics = metrics;
    // Hosts that were cloned from one image, state directory and all, must not pass for one node.
    id =
        Hashing.farmHashFingerprint64()
                    .newHasher()
                    .putLong(log.nodeId())
                    .putUnencodedChars(hostName)
                    .hash()
                    .asLong()
                >>> 1
            | 1;
    link = new ServerLink(this, transport);
  }

  private static String hostName() {
    try {
      return Files.readString(Path.of("/proc/sys/kernel/hostname")).strip();
    } catch (IOException e) {
      return "unknown";
    }
  }

  /** Monotonic nanoseconds, well above zero. */
  static long now() {
    return System.nanoTime() - ORIGIN_NANOS;
  }

  boolean isReadOnly() {
    return config.readOnly() || link.welcome().getReadOnly();
  }

  boolean isTrusted() {
    return lease.remainingNanos(now()) > 0;
  }

  synchronized Inode inode(long number) {
    return inodes.get(number);
  }

  Wait waitFor(Caller caller) {
    return new Wait(caller, link, config.softTimeout());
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
