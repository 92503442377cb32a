package spacefs.node;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNull;

import com.codahale.metrics.MetricRegistry;
import com.google.common.net.HostAndPort;
import com.google.protobuf.ByteString;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.function.BiConsumer;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import spacefs.core.Errno;
import spacefs.core.FileView;
import spacefs.core.FsException;
import spacefs.core.Threads;
import spacefs.log.LogDisk;
import spacefs.node.blocks.BlockReader;
import spacefs.node.blocks.PooledCache;
import spacefs.rpc.Transport;
import spacefs.rpc.proto.Member;
import spacefs.vfs.Caller;
import spacefs.vfs.FileSystem;

/** A running node: one export as a {@link FileSystem}, with its cache, its log and its peers. */
public final class Node implements AutoCloseable {
  private static final Duration TICK = Duration.ofSeconds(1);
  private static final long SYNC_POLL_MILLIS = 10;
  private static final int MAX_ERRORS_SHOWN = 10;

  /** How long a start waits for writes from before a crash to be settled. */
  private static final long SETTLE_MILLIS = 5000;

  private final NodeState node;
  private final PooledCache cache;
  private final Replay replay;
  private final Destager destager;
  private final Recalls recalls;
  private final FileLocks locks;
  private final NodeFileSystem fileSystem;
  private final Supplier<BlockReader> blocks;
  private io.grpc.@Nullable Server peerListener;
  private volatile List<Member> members = List.of();

  private Node(NodeConfig config, Transport transport, LogDisk log) {
    MetricRegistry metrics = new MetricRegistry();
    node = new NodeState(config, log, transport, metrics);
    cache = new PooledCache(node.id, config.cache(), transport, metrics);
    blocks = com.google.common.base.Suppliers.memoize(this::attachCache);
    Tokens tokens = new Tokens(node);
    Transfers transfers = new Transfers(node);
    replay = new Replay(node, tokens);
    destager = new Destager(node, transfers, replay, blocks);
    recalls = new Recalls(node, destager);
    locks = new FileLocks(node);
    fileSystem = new NodeFileSystem(node, tokens, transfers, destager, locks, blocks);
    metrics.registerGauge("log.used.bytes", log::usedBytes);
    metrics.registerGauge("log.limit.bytes", config::logLimitBytes);
    metrics.registerGauge("log.oldest.seconds", () -> oldestEntry().toMillis() / 1000.0);
  }

  /** Attaches to the server and takes up the log. Throws {@link UserError} if it cannot. */
  public static Node start(NodeConfig config, Transport transport) {
    LogDisk log = LogDisk.open(config.stateDir());
    Node started = null;
    try {
      started = new Node(config, transport, log);
      started.attach(transport);
      return started;
    } catch (RuntimeException e) {
      if (started != null) {
        started.cache.close();
        started.stop();
      }
      log.close();
      throw e;
    }
  }

  private void attach(Transport transport) {
    int peerPort = 0;
    if (node.config.servePeers()) {
      peerListener =
          transport.listen(HostAndPort.fromParts("0.0.0.0", 0), List.of(cache.peerService()));
      peerPort = peerListener.getPort();
    }
    node.link.start(new Reattachment(node, recalls, replay, locks, peerPort, this::membersChanged));
    node.log.bindTo(node.link.welcome().getExport());
    requireNonNull(blocks.get());
    destager.start();
    Threads.repeat(
        node.timer,
        TICK,
        () -> {
          synchronized (node) {
            node.inodes.tick();
          }
        });
    CompletableFuture<?>[] settled;
    synchronized (node) {
      settled =
          node.dirty.stream()
              .map(inode -> node.writing(inode).settled)
              .toArray(CompletableFuture<?>[]::new);
    }
    Wait.poll(CompletableFuture.allOf(settled), SETTLE_MILLIS);
  }

  private BlockReader attachCache() {
    return cache.attach(node.link.welcome().getExport(), node.link.data);
  }

  private void membersChanged(List<Member> now) {
    members = now;
    Map<Long, HostAndPort> peers = new HashMap<>();
    for (Member member : now) {
      if (member.getReachable() && member.getPeerPort() != 0 && member.getNode() != node.id) {
        String host =
            member.getHost().isEmpty() ? node.config.server().getHost() : member.getHost();
        peers.put(member.getNode(), HostAndPort.fromParts(host, member.getPeerPort()));
      }
    }
    node.timer.execute(
        () -> {
          requireNonNull(blocks.get());
          cache.peersChanged(node.link.welcome().getExport(), peers);
        });
  }

  public FileSystem fileSystem() {
    return fileSystem;
  }

  public MetricRegistry metrics() {
    return node.metrics;
  }

  public PooledCache cache() {
    return cache;
  }

  /** Whether the mount was asked to be read-only, or the export is. */
  public boolean readOnly() {
    return node.isReadOnly();
  }

  /**
   * Visits the regular files at or under a path within the export that this user may read, with
   * their own paths. Symbolic links are not followed.
   *
   * @throws FsException if the path itself is missing or closed to the user
   */
  public void walk(
      int uid, Set<Integer> gids, ByteString path, BiConsumer<ByteString, FileView> visitor) {
    fileSystem.tree.walk(uid, gids, path, visitor);
  }

  /**
   * Returns when all that this node had written at the call is on the server's disk.
   *
   * @throws FsException with the cause, if some of it cannot get there
   */
  public void sync() {
    Wait wait = node.waitFor(new Caller.Plain(0, 0, 0));
    Map<Writing, Long> marks = new HashMap<>();
    synchronized (node) {
      for (Inode inode : node.dirty) {
        Writing writing = node.writing(inode);
        marks.put(writing, writing.log.mark());
      }
    }
    long since = destager.rounds();
    while (!marks.isEmpty()) {
      marks.entrySet().removeIf(mark -> !mark.getKey().log.hasWritesBefore(mark.getValue()));
      // An old failure is not reported before it has been tried again.
      if (!marks.isEmpty()
          && destager.rounds() > since + 1
          && marks.keySet().stream().allMatch(writing -> writing.failure != null)) {
        List<String> errors = errors();
        if (!errors.isEmpty()) {
          throw new FsException(Errno.EIO, errors.get(0));
        }
      }
      destager.hurry();
      wait.pause(marks.isEmpty() ? 0 : SYNC_POLL_MILLIS);
    }
    if (!readOnly()) {
      fileSystem.edits.sync(wait, node.inode(FileSystem.ROOT), true);
    }
    replay.report();
  }

  public NodeHealth health() {
    List<String> errors = errors();
    String refusal = node.link.refusal();
    if (refusal != null) {
      errors.add(refusal);
    }
    int kept = replay.keptFiles();
    if (kept > 0) {
      errors.add(
          "Writes to "
              + kept
              + (kept == 1 ? " file" : " files")
              + " could not be applied and are kept; `spacefs recover` lists and saves them.");
    }
    List<String> warnings = new ArrayList<>(node.link.serverWarnings());
    warnings.addAll(fileSystem.writes.warnings());
    List<NodeHealth.ClusterNode> cluster =
        members.stream()
            .map(
                member ->
                    new NodeHealth.ClusterNode(
                        member.getNode(),
                        member.getName(),
                        member.getHost(),
                        member.getPeerPort(),
                        member.getReachable(),
                        member.getNode() == node.id))
            .toList();
    synchronized (node) {
      return new NodeHealth(
          node.link.isConnected() && node.isTrusted(),
          node.log.usedBytes(),
          oldestEntry(),
          errors,
          warnings,
          cluster);
    }
  }

  private List<String> errors() {
    List<String> errors = new ArrayList<>();
    synchronized (node) {
      for (Inode inode : node.dirty) {
        FsException failure = node.writing(inode).failure;
        if (failure != null && errors.size() < MAX_ERRORS_SHOWN) {
          errors.add(
              "Writes to "
                  + new String(node.writing(inode).log.path(), UTF_8)
                  + " cannot reach the server ("
                  + failure.getMessage()
                  + "); they stay in the log, and are sent once that is mended.");
        }
      }
    }
    return errors;
  }

  private Duration oldestEntry() {
    synchronized (node) {
      long now = System.nanoTime();
      return Duration.ofNanos(
          node.dirty.stream()
              .filter(inode -> inode.logged() != null)
              .mapToLong(inode -> now - node.writing(inode).log.oldestNanos())
              .max()
              .orElse(0));
    }
  }

  /**
   * Stops the node, which must be unmounted. Writes that are still logged stay there for the next
   * mount, and the server keeps their tokens for it until the lease runs out.
   */
  @Override
  public void close() {
    List<Inode> dirty;
    synchronized (node) {
      dirty = List.copyOf(node.dirty);
    }
    try {
      dirty.forEach(fileSystem.writes::save);
      node.log.sync();
      cache.close(); // Peers take over its originals, which they do only from a member.
      if (node.log.usedBytes() == 0) {
        node.link.sayGoodbye();
      }
    } finally {
      stop();
      node.log.close();
    }
  }

  private void stop() {
    destager.close();
    node.timer.shutdownNow();
    node.link.close();
    if (peerListener != null) {
      peerListener.shutdownNow();
    }
    recalls.close();
    replay.close();
    node.kernel.close();
  }
}
