package spacefs.server;

import com.codahale.metrics.MetricRegistry;
import com.google.common.util.concurrent.Uninterruptibles;
import io.grpc.Server;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.file.Files;
import java.nio.file.Path;
import java.security.SecureRandom;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.Executors;
import java.util.concurrent.ScheduledExecutorService;
import java.util.random.RandomGenerator;
import spacefs.core.BlockKey;
import spacefs.core.Threads;
import spacefs.core.UserError;
import spacefs.rpc.Transport;
import spacefs.rpc.proto.Member;
import spacefs.runtime.Scheduler;
import spacefs.runtime.SystemScheduler;
import spacefs.server.blocks.BlockService;
import spacefs.server.export.ServerState;
import spacefs.server.posix.Identity;

/** A running server for one export. */
public final class StorageServer implements AutoCloseable {
  private static final Duration TICK = Duration.ofMillis(250);
  private static final Duration STATE_SYNC_PAUSE = Duration.ofSeconds(1);
  private static final Duration MIN_LEASE = Duration.ofSeconds(1);

  private final MetricRegistry metrics = new MetricRegistry();
  private final ScheduledExecutorService stateSyncer =
      Executors.newSingleThreadScheduledExecutor(Threads.named("state-sync"));
  private final BlockService blocks;
  private final ServerContext context;
  private final Server listener;
  private final Thread watching = Threads.named("watch").newThread(this::watch);
  private volatile boolean closed;

  /** Starts no thread of its own, so it notices direct changes only when it looks at a file. */
  StorageServer(
      ServerConfig config,
      Transport transport,
      ServerState state,
      Scheduler scheduler,
      RandomGenerator random) {
    blocks = new BlockService(this::readBlock, transport.threads(), metrics);
    context = new ServerContext(config, state, scheduler, random, metrics, blocks::nodeLeft);
    try {
      listener = transport.listen(config.listen(), List.of(context.service()), blocks.acceptor());
    } catch (UserError e) {
      blocks.close();
      context.close();
      throw e;
    }
    context.startTicking(TICK);
  }

  /** Throws {@link UserError} if the directory cannot be served as asked. */
  public static StorageServer start(ServerConfig config, Transport transport) {
    Path export = config.export();
    if (!Files.isDirectory(export) || !Files.isReadable(export)) {
      throw new UserError(
          export + " is not a directory that you can read; name the directory to export.");
    }
    if (realPath(config.stateDir()).startsWith(realPath(export))) {
      throw new UserError(
          "The state directory "
              + config.stateDir()
              + " lies inside the export; choose a --state-dir outside it.");
    }
    if (config.lease().compareTo(MIN_LEASE) < 0) {
      throw new UserError(
          "A lease of under a second would fence healthy nodes; give --lease at least 1s.");
    }
    if (config.rootSquash() && !Identity.isRoot()) {
      throw new UserError(
          "Only root can act as nobody; serve as root, or drop --root-squash, since nodes then get only your own rights.");
    }
    ServerState state = new ServerState(config.stateDir());
    StorageServer server =
        new StorageServer(
            config,
            transport,
            state,
            new SystemScheduler("server-timer", Identity::prepareThread),
            new SecureRandom());
    Threads.repeat(server.stateSyncer, STATE_SYNC_PAUSE, state::sync);
    server.watching.start();
    return server;
  }

  /** Resolves links in as much of the path as exists. */
  private static Path realPath(Path path) {
    Path absolute = path.toAbsolutePath().normalize();
    try {
      return absolute.toRealPath();
    } catch (IOException e) {
      Path parent = absolute.getParent();
      return parent == null ? absolute : realPath(parent).resolve(absolute.getFileName());
    }
  }

  public int port() {
    return listener.getPort();
  }

  public MetricRegistry metrics() {
    return metrics;
  }

  /** The nodes, each with its metrics as of its last renewal. */
  public List<Member> nodes() {
    return context.nodes();
  }

  /** Shuts a node out until it is mounted again. Throws {@code ENOENT} if there is no such node. */
  public void evict(long node) {
    context.evict(node);
  }

  /** What the administrator should know, each as a sentence with its cure. */
  public List<String> warnings() {
    return context.warnings();
  }

  void readBlock(BlockKey key, ByteBuffer into) {
    context.readBlock(key, into);
  }

  private void watch() {
    while (!closed) {
      if (context.handleDirectChanges(TICK)) {
        // Lets a stream of writes to one file gather into one recall.
        Uninterruptibles.sleepUninterruptibly(Duration.ofMillis(10));
      }
    }
  }

  @Override
  public void close() {
    closed = true;
    listener.shutdownNow();
    blocks.close();
    stateSyncer.shutdown();
    Uninterruptibles.joinUninterruptibly(watching);
    context.close();
  }
}
