package spacefs.cli;

import static java.util.Objects.requireNonNull;

import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import java.util.concurrent.TimeUnit;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import spacefs.cli.admin.MountAdmin;
import spacefs.cli.cache.CacheCommands;
import spacefs.cli.control.ControlCall;
import spacefs.cli.control.ControlServer;
import spacefs.cli.control.Sockets;
import spacefs.cli.daemon.Background;
import spacefs.cli.simulate.TraceCommand;
import spacefs.cli.text.Sizes;
import spacefs.core.UserError;
import spacefs.fuse.Fusermount;
import spacefs.fuse.Mount;
import spacefs.fuse.MountOptions;
import spacefs.fuse.MountTable;
import spacefs.fuse.Watchdog;
import spacefs.node.Node;
import spacefs.node.NodeConfig;
import spacefs.rpc.Transport;
import spacefs.server.ServerConfig;
import spacefs.server.StorageServer;

/**
 * A node from start to end: it mounts, answers commands, and drains its log however it is stopped.
 */
final class MountDaemon {
  private static final Logger log = LoggerFactory.getLogger(MountDaemon.class);

  /** How long a drain that nobody watches may make no progress. */
  private static final Duration TIMEOUT = Duration.ofSeconds(30);

  /** How long open files get, after a signal, before the daemon ends under them. */
  private static final Duration LAST_CALLS = Duration.ofSeconds(2);

  /** How long the kernel may take to end a filesystem that has lost its last mount. */
  private static final Duration DETACHING = Duration.ofSeconds(10);

  private static final int MAX_DRAINS = 2;

  /** What is mounted where, and how. */
  record Target(String source, Path mountPoint, Binding binding, MountFlags flags) {}

  private final NodeConfig config;
  private final Transport transport;
  private final Target target;
  private final CompletableFuture<Boolean> stopped = new CompletableFuture<>();
  private final CompletableFuture<Boolean> detached = new CompletableFuture<>();
  private volatile String device = "";
  private volatile boolean abandonLog;
  private long lastLogBytes;
  private long lastProgressNanos;

  MountDaemon(NodeConfig config, Transport transport, Target target) {
    this.config = config;
    this.transport = transport;
    this.target = target;
  }

  /** Runs the server too, if there is one to embed. */
  void run(@Nullable ServerConfig embedded, CompletableFuture<Boolean> signalled) {
    try (ControlServer control = new ControlServer()) {
      try (StorageServer server =
              embedded == null ? null : StorageServer.start(embedded, transport);
          Node node = Node.start(config, transport)) {
        Places.noteMountPoint(config.stateDir(), target.mountPoint());
        new MountAdmin(
                node,
                target.source(),
                target.mountPoint(),
                config.stateDir(),
                target.binding().toString())
            .register(control);
        serve(node, control, signalled);
        detached.complete(true);
        node.refuseChanges();
        drain(node);
      } catch (RuntimeException e) {
        stopped.completeExceptionally(e);
        throw e;
      }
      log.info("Unmounted {}", target.mountPoint());
      stopped.complete(true);
    }
  }

  private void serve(Node node, ControlServer control, CompletableFuture<Boolean> signalled) {
    control.on(Drain.COMMAND, call -> Drain.serve(node, call));
    control.on(UmountCommand.COMMAND, call -> unmount(node, call));
    CacheCommands.register(
        control, node, target.mountPoint(), target.flags().kernel().contains("allow_other"));
    TraceCommand.register(control, node);
    List<String> flags = new ArrayList<>(target.flags().kernel());
    if (target.binding() == Binding.JNR_FUSE && target.flags().nonEmpty()) {
      flags.add("nonempty");
    }
    Mount mount =
        target
            .binding()
            .mount(
                node.fileSystem(),
                target.mountPoint(),
                new MountOptions(target.source(), node.readOnly(), flags));
    Optional<MountTable.Row> ours = MountTable.at(target.mountPoint());
    try {
      device = ours.map(MountTable.Row::device).orElse("");
      ours.ifPresent(Watchdog::start);
      ours.map(Sockets::of).ifPresent(control::listen);
      log.info("Mounted {} on {}", target.source(), target.mountPoint());
      if (Background.isDaemon()) {
        Background.report(Background.READY);
      }
      CompletableFuture.anyOf(mount.ended(), signalled).join();
    } finally {
      // After a lazy unmount, somebody else's mount may be there.
      if (!mount.ended().isDone()
          && ours.isPresent()
          && MountTable.at(target.mountPoint()).equals(ours)) {
        Fusermount.unmount(target.mountPoint(), true);
      }
      mount
          .ended()
          .copy()
          .completeOnTimeout(null, LAST_CALLS.toMillis(), TimeUnit.MILLISECONDS)
          .join();
    }
  }

  private void unmount(Node node, ControlCall call) {
    call.requireOwner("unmount it");
    UmountCommand.Arguments how = call.arguments(UmountCommand.Arguments.class);
    Path at = how.mountPoint() == null ? target.mountPoint() : Path.of(how.mountPoint());
    if (MountTable.at(at).filter(row -> row.device().equals(device)).isEmpty()) {
      throw new UserError(
          "The daemon sees no mount of its own at " + at + "; detach that with umount -i.");
    }
    if (!how.force()) {
      Drain.serve(node, call);
    }
    if (call.hungUp().isDone()) {
      return;
    }
    abandonLog = how.force();
    try {
      Fusermount.unmount(at, how.lazy());
    } catch (UserError e) {
      abandonLog = false;
      throw e;
    }
    if (isMountedElsewhere(how.lazy())) {
      abandonLog = false;
    } else if (!how.lazy()) {
      try {
        stopped.join();
      } catch (CompletionException e) {
        throw new UserError(String.valueOf(requireNonNull(e.getCause()).getMessage()), e);
      }
    }
  }

  /** A bind mount keeps the filesystem alive. One in a container shows only in that it goes on. */
  private boolean isMountedElsewhere(boolean lazy) {
    if (MountTable.read().stream().anyMatch(row -> row.device().equals(device))) {
      return true;
    }
    return !lazy
        && !detached
            .copy()
            .completeOnTimeout(false, DETACHING.toMillis(), TimeUnit.MILLISECONDS)
            .join();
  }

  private void drain(Node node) {
    if (abandonLog) {
      return;
    }
    lastProgressNanos = System.nanoTime();
    int drains = 0;
    // Again for a write that was under way when the node began to refuse them.
    do {
      if (!Drain.await(node, this::isProgressing)) {
        throw new UserError(
            "The server does not answer, so "
                + Sizes.format(lastLogBytes)
                + " of writes stay in "
                + config.stateDir()
                + "; mount again to replay them.");
      }
    } while (node.health().logBytes() > 0 && ++drains < MAX_DRAINS);
    long lateBytes = node.health().logBytes();
    if (lateBytes > 0) {
      throw new UserError(
          "Programs went on storing into mapped files, so "
              + Sizes.format(lateBytes)
              + " of writes stay in "
              + config.stateDir()
              + "; mount again to replay them.");
    }
  }

  private boolean isProgressing(Drain.Report report) {
    if (report.logBytes() != lastLogBytes) {
      lastLogBytes = report.logBytes();
      lastProgressNanos = System.nanoTime();
    }
    return System.nanoTime() - lastProgressNanos < TIMEOUT.toNanos();
  }
}
