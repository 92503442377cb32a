package spacefs.node;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.Objects.requireNonNull;
import static spacefs.node.coherence.Requests.NONE;

import com.codahale.metrics.MetricRegistry;
import com.google.common.net.HostAndPort;
import com.google.protobuf.ByteString;
import io.grpc.Server;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.function.BiConsumer;
import java.util.function.BooleanSupplier;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import spacefs.core.Errno;
import spacefs.core.FileView;
import spacefs.core.FsException;
import spacefs.core.Threads;
import spacefs.core.UserError;
import spacefs.log.KeptWrites;
import spacefs.log.LogDisk;
import spacefs.node.blocks.BlockReader;
import spacefs.node.blocks.PooledCache;
import spacefs.node.callback.PeerCache;
import spacefs.node.ops.PathWalker;
import spacefs.node.session.ExportOptions;
import spacefs.node.session.NodeIdentity;
import spacefs.node.union.UnionFileSystem;
import spacefs.node.union.UnionPart;
import spacefs.rpc.Transport;
import spacefs.rpc.proto.Member;
import spacefs.rpc.proto.Request;
import spacefs.runtime.SystemScheduler;
import spacefs.vfs.Caller;
import spacefs.vfs.FileSystem;

/**
 * A running node: its exports as one {@link FileSystem}, with the cache and the peers that they
 * share.
 */
public final class Node implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(Node.class);

  private final MetricRegistry metrics = new MetricRegistry();
  private final Map<String, MountedExport> exports = new LinkedHashMap<>();
  private final NodeConfig config;

  /**
   * It names the node and locks the state directory, even when each server has a log of its own.
   */
  private final LogDisk firstLog;

  private final NodeIdentity identity;
  private final PooledCache cache;
  private @Nullable Server peerListener;

  private Node(NodeConfig config, Transport transport, LogDisk firstLog) {
    this.config = config;
    this.firstLog = firstLog;
    identity = NodeIdentity.of(firstLog);
    cache = new PooledCache(identity.id(), config.cache(), transport, metrics);
  }

  /**
   * Attaches to the servers and takes up the logs. Throws {@link UserError} if no server can be
   * had; if some can, the others are attached to when they come up.
   */
  public static Node start(NodeConfig config, Transport transport) {
    checkArgument(config.servers().size() <= NodeConfig.MAX_SERVERS, "too many servers");
    LogDisk log = LogDisk.open(config.stateDir());
    Node node = null;
    try {
      node = new Node(config, transport, log);
      node.attach(transport);
      return node;
    } catch (RuntimeException e) {
      if (node != null) {
        node.cache.close();
        node.stop();
      }
      log.close();
      throw e;
    }
  }

  private void attach(Transport transport) {
    checkForStrandedLogs();
    for (String name : config.servers().keySet()) {
      LogDisk log =
          name.isEmpty()
              ? firstLog
              : LogDisk.open(
                  config.stateDir(), config.stateDir().resolve(LogDisk.SERVERS).resolve(name));
      ExportOptions options =
          new ExportOptions(
              name,
              config.servers().get(name),
              config.stateDir(),
              !config.servePeers(),
              config.readOnly(),
              config.sharedCache(),
              config.fsyncToLog(),
              config.logsNames() && !config.sharedCache(),
              config.logLimitBytes(),
              config.softTimeout());
      exports.put(
          name,
          new MountedExport(
              options,
              identity,
              new SystemScheduler("node-timer", () -> {}),
              transport,
              log,
              new ExportCache(options.server()),
              metrics));
    }
    metrics.registerGauge("log.used.bytes", this::logBytes);
    metrics.registerGauge("log.limit.bytes", () -> config.logLimitBytes() * exports.size());
    metrics.registerGauge("log.oldest.seconds", () -> oldestEntry().toMillis() / 1000.0);
    if (config.servePeers()) {
      peerListener =
          transport.listen(
              HostAndPort.fromParts("0.0.0.0", 0), List.of(cache.peerService()), cache.peerLines());
    }

    List<CompletableFuture<Optional<String>>> starts =
        exports.values().stream()
            .map(export -> CompletableFuture.supplyAsync(export::start, Threads.each("attach")))
            .toList();
    List<String> failures =
        starts.stream().map(CompletableFuture::join).flatMap(Optional::stream).toList();
    if (failures.size() == exports.size()) {
      throw new UserError(failures.get(0));
    }
    failures.forEach(failure -> LOG.warn("{}", failure));
  }

  /** One export's view of the pooled cache. */
  private final class ExportCache implements PeerCache {
    private final HostAndPort server;
    private volatile @Nullable BlockReader blocks;

    ExportCache(HostAndPort server) {
      this.server = server;
    }

    @Override
    public int peerPort() {
      return peerListener == null ? 0 : peerListener.getPort();
    }

    @Override
    public void attach(long export) {
      if (blocks == null) {
        blocks = cache.attach(export, server);
      }
    }

    @Override
    public BlockReader blocks() {
      return requireNonNull(blocks);
    }

    @Override
    public void peersChanged(long export, Map<Long, HostAndPort> peers) {
      cache.peersChanged(export, peers);
    }
  }

  /** Writes for a server that is no longer mounted here would otherwise lie unnoticed for ever. */
  private void checkForStrandedLogs() {
    Path servers = config.stateDir().resolve(LogDisk.SERVERS);
    boolean stranded = !config.servers().containsKey("") && firstLog.usedBytes() > 0;
    for (String name : Objects.requireNonNullElse(servers.toFile().list(), new String[0])) {
      if (!config.servers().containsKey(name)) {
        try (LogDisk log = LogDisk.open(config.stateDir(), servers.resolve(name))) {
          stranded |= log.usedBytes() > 0;
        }
      }
    }
    if (stranded) {
      throw new UserError(
          config.stateDir()
              + " holds writes for a server that this mount leaves out; mount the same servers as before, or save the writes with `spacefs recover --salvage-log`.");
    }
  }

  public FileSystem fileSystem() {
    if (exports.containsKey("")) {
      return exports.get("").fileSystem();
    }
    List<UnionPart> parts = new ArrayList<>();
    exports.forEach(
        (name, export) ->
            parts.add(
                new UnionPart(
                    parts.size(),
                    ByteString.copyFromUtf8(name),
                    export.fileSystem(),
                    export::isConnected)));
    return new UnionFileSystem(parts);
  }

  public long id() {
    return identity.id();
  }

  public MetricRegistry metrics() {
    return metrics;
  }

  public PooledCache cache() {
    return cache;
  }

  /** Whether the mount was asked to be read-only, or all its exports are. */
  public boolean readOnly() {
    return exports.values().stream().allMatch(export -> export.session().isReadOnly());
  }

  /**
   * Visits the regular files at or under a path within the mount that this user may read, with
   * their own paths. Symbolic links are not followed.
   *
   * @throws FsException if the path itself is missing or closed to the user
   */
  public void walk(
      int uid, Set<Integer> gids, ByteString path, BiConsumer<ByteString, FileView> visitor) {
    under(path, (export, names) -> export.fileSystem().walker().walk(uid, gids, names, visitor));
  }

  /** Who holds which tokens on a file that this user may read. */
  public List<TokenHolder> tokens(int uid, Set<Integer> gids, ByteString path) {
    List<TokenHolder> holders = new ArrayList<>();
    under(
        path,
        (export, names) ->
            export
                .fileSystem()
                .walker()
                .ask(uid, gids, names, Request.newBuilder().setListTokens(NONE))
                .getHoldingsList()
                .forEach(holding -> holders.add(TokenHolder.of(holding))));
    return holders;
  }

  /** Returns when every node has dropped what was changed directly at or under the path. */
  public void refresh(int uid, Set<Integer> gids, ByteString path) {
    under(
        path,
        (export, names) ->
            export
                .fileSystem()
                .walker()
                .ask(uid, gids, names, Request.newBuilder().setRefresh(NONE)));
  }

  private void under(ByteString path, BiConsumer<MountedExport, List<ByteString>> action) {
    List<ByteString> names = PathWalker.split(path);
    if (exports.containsKey("") || names.isEmpty()) {
      exports.values().forEach(export -> action.accept(export, names));
      return;
    }
    MountedExport export = exports.get(names.get(0).toStringUtf8());
    if (export == null) {
      throw new FsException(Errno.ENOENT);
    }
    action.accept(export, names.subList(1, names.size()));
  }

  /** Asks the servers that can be reached for their nodes, with each one's latest figures. */
  public List<Member> cluster() {
    return distinct(
        reachable()
            .flatMap(
                export ->
                    export
                        .call(Request.newBuilder().setDescribeCluster(NONE))
                        .getMembersList()
                        .stream()));
  }

  /** Has the servers shut a node out until it is mounted again. Returns false if none knows it. */
  public boolean evict(long nodeId) {
    boolean known = false;
    for (MountedExport export : reachable().toList()) {
      if (export.members().stream().anyMatch(member -> member.getNode() == nodeId)) {
        export.call(Request.newBuilder().setEvictNode(nodeId));
        known = true;
      }
    }
    return known;
  }

  private Stream<MountedExport> reachable() {
    return exports.values().stream().filter(MountedExport::isConnected);
  }

  /** Several servers may each list the same node. */
  private static List<Member> distinct(Stream<Member> members) {
    Set<Long> seen = new HashSet<>();
    return members.filter(member -> seen.add(member.getNode())).toList();
  }

  /**
   * Returns when all that this node had written at the call is on the servers' disks.
   *
   * @throws FsException with the cause, if some of it cannot get there
   */
  public void sync(BooleanSupplier abandoned) {
    Caller caller = new Command(0, 0, 0, abandoned);
    exports.values().forEach(export -> export.sync(caller));
  }

  /** For a node that is about to end under open files: a change must not succeed in part. */
  public void refuseChanges() {
    exports.values().forEach(export -> export.fileSystem().refuseChanges());
  }

  /**
   * Fails once for changes that were set aside or may be lost. It follows a {@link #sync} whose
   * caller is still there to hear it.
   */
  public void reportLosses() {
    exports.values().forEach(export -> export.drain().reportLosses());
  }

  public NodeHealth health() {
    List<String> errors = new ArrayList<>();
    Set<String> warnings = new LinkedHashSet<>();
    exports.forEach(
        (name, export) -> {
          errors.addAll(export.drain().errors());
          warnings.addAll(export.session().link().serverWarnings());
          warnings.addAll(export.fileSystem().warnings());
          if (!name.isEmpty() && !export.isConnected()) {
            errors.add(
                "The server of "
                    + name
                    + " at "
                    + export.session().options().server()
                    + " does not answer; programs that use that directory wait until it is back.");
          }
        });
    int kept = 0;
    try {
      kept = new KeptWrites(config.stateDir()).ids().size();
    } catch (UserError e) {
      errors.add(String.valueOf(e.getMessage()));
    }
    if (kept > 0) {
      errors.add(
          "Writes to "
              + kept
              + (kept == 1 ? " file" : " files")
              + " could not be applied and are kept; `spacefs recover` lists and saves them.");
    }
    return new NodeHealth(
        reachable().count() == exports.size(),
        logBytes(),
        oldestEntry(),
        errors,
        List.copyOf(warnings),
        distinct(exports.values().stream().flatMap(export -> export.members().stream())));
  }

  private record Command(int uid, int gid, int pid, BooleanSupplier abandoned) implements Caller {
    @Override
    public boolean killed() {
      return abandoned.getAsBoolean();
    }
  }

  private long logBytes() {
    return exports.values().stream().mapToLong(export -> export.files().log().usedBytes()).sum();
  }

  private Duration oldestEntry() {
    return exports.values().stream()
        .map(export -> export.drain().oldestEntry())
        .max(Comparator.naturalOrder())
        .orElse(Duration.ZERO);
  }

  /**
   * Stops the node, which must be unmounted. Writes that are still logged wait for the next mount.
   */
  @Override
  public void close() {
    try {
      cache.close(); // Peers take over its originals, which they do only from a member.
      exports.values().forEach(MountedExport::leave);
    } finally {
      stop();
    }
  }

  private void stop() {
    if (peerListener != null) {
      peerListener.shutdownNow();
    }
    exports.values().forEach(MountedExport::stop);
    firstLog.close();
  }
}
