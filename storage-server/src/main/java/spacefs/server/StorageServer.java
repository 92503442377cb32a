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
import spacefs.core.Errno;
import spacefs.core.FsException;
import spacefs.core.Threads;
import spacefs.core.UserError;
import spacefs.rpc.Transport;
import spacefs.rpc.proto.Member;
import spacefs.rpc.proto.ServerMessage;
import spacefs.runtime.Scheduler;
import spacefs.runtime.SystemScheduler;
import spacefs.server.blocks.BlockService;
import spacefs.server.export.ExportFile;
import spacefs.server.export.ServerState;
import spacefs.server.posix.Identity;
import spacefs.server.posix.Inotify;
import spacefs.server.posix.OpenFile;

/** A running server for one export. */
public final class StorageServer implements AutoCloseable {
  private static final Duration TICK = Duration.ofMillis(250);
  private static final Duration STATE_SYNC_PAUSE = Duration.ofSeconds(1);
  private static final Duration MIN_LEASE = Duration.ofSeconds(1);

  /** Past either of these, nodes are asked to give up idle files. */
  private static final int MAX_FILES = 600_000;

  private static final int MAX_HOLDERS = 3_000_000;

  private final MetricRegistry metrics = new MetricRegistry();
  private final ScheduledExecutorService stateSyncer =
      Executors.newSingleThreadScheduledExecutor(Threads.named("state-sync"));
  private final BlockService blocks;
  private final Tables tables;
  private final long export;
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
    tables = new Tables(config, state, scheduler, random, blocks::nodeLeft);
    export = tables.export.id();
    Writes writes = new Writes(tables, metrics);
    StorageService storage =
        new StorageService(
            tables,
            new Dispatcher(tables, writes, config.readOnly(), metrics),
            new Transfers(tables, writes));
    try {
      listener = transport.listen(config.listen(), List.of(storage.definition()), blocks.lines());
    } catch (UserError e) {
      blocks.close();
      tables.close();
      throw e;
    }
    metrics.registerGauge("tokens.files", () -> tables.loop.locked(tables.tokens::fileCount));
    tables.loop.repeat(TICK, this::tick);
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
    StorageServer server =
        new StorageServer(
            config,
            transport,
            new ServerState(config.stateDir()),
            new SystemScheduler("server-timer", Identity::prepareThread),
            new SecureRandom());
    Threads.repeat(server.stateSyncer, STATE_SYNC_PAUSE, server.tables.state::sync);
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
    return tables.loop.locked(tables.membership::report);
  }

  /** Shuts a node out until it is mounted again. Throws {@code ENOENT} if there is no such node. */
  public void evict(long node) {
    tables.loop.lockedRun(() -> tables.membership.evict(node));
  }

  /** What the administrator should know, each as a sentence with its cure. */
  public List<String> warnings() {
    return tables.warnings();
  }

  void readBlock(BlockKey key, ByteBuffer into) {
    record Source(ExportFile file, OpenFile reader) {}
    Source source =
        tables.loop.locked(
            () -> {
              ExportFile file = tables.export.get(key.file());
              if (key.export() != export || file.versionOf(key.index()) != key.version()) {
                throw new FsException(Errno.ESTALE);
              }
              OpenFile reader = tables.versions.reader(file);
              file.retain();

              return new Source(file, reader);
            });
    try {
      ByteBuffer block = into.slice(into.position(), key.maxBytes());
      source.reader().read(key.offset(), block);
      into.position(into.position() + block.position());
    } finally {
      source.file().release();
    }
  }

  private void tick() {
    tables.membership.tick();
    tables.tick();
    if (tables.tokens.fileCount() > MAX_FILES || tables.tokens.holderCount() > MAX_HOLDERS) {
      for (Session session : tables.membership.sessions()) {
        session.send(
            ServerMessage.newBuilder().setTrim(tables.tokens.fileCount(session.node) / 20));
      }
    }
  }

  private void watch() {
    while (!closed) {
      List<Inotify.Event> events = tables.watcher.take(TICK);
      if (!events.isEmpty()) {
        tables.loop.run(() -> tables.watcher.handle(events));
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
    tables.close();
  }
}
