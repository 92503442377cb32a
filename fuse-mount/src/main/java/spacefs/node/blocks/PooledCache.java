package spacefs.node.blocks;

import com.codahale.metrics.MetricRegistry;
import com.google.common.net.HostAndPort;
import io.grpc.ServerServiceDefinition;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Executors;
import java.util.concurrent.ScheduledExecutorService;
import java.util.concurrent.TimeUnit;
import spacefs.cache.Arena;
import spacefs.core.Threads;
import spacefs.memory.Pages;
import spacefs.node.blocks.admin.BundleQueue;
import spacefs.node.blocks.admin.CacheAdmin;
import spacefs.node.blocks.admin.DoesNotFit;
import spacefs.node.blocks.admin.Holdings;
import spacefs.node.blocks.admin.Pins;
import spacefs.node.blocks.fetch.AccessRecorder;
import spacefs.node.blocks.fetch.CachedReader;
import spacefs.node.blocks.fetch.Fetcher;
import spacefs.node.blocks.fetch.ReadAhead;
import spacefs.node.blocks.fetch.TrailPrefetch;
import spacefs.node.blocks.memory.Backlog;
import spacefs.node.blocks.memory.CacheMetrics;
import spacefs.node.blocks.memory.DiskCache;
import spacefs.node.blocks.memory.MemoryTier;
import spacefs.node.blocks.memory.Ticks;
import spacefs.node.blocks.peer.BlockSender;
import spacefs.node.blocks.peer.Gossip;
import spacefs.node.blocks.peer.Peer;
import spacefs.node.blocks.peer.Peers;
import spacefs.node.blocks.peer.Relocator;
import spacefs.rpc.Line;
import spacefs.rpc.Tasks;
import spacefs.rpc.Transport;
import spacefs.rpc.fetch.FetchClient;
import spacefs.rpc.fetch.Trail;

/** One node's part in the pooled cache, for any number of exports. It wires the parts together. */
public final class PooledCache implements AutoCloseable {
  /** An exact digest is the whole list each time, so it is sent less often. */
  private static final Duration EXACT_GOSSIP = Duration.ofSeconds(1);

  private static final Duration HAND_ON_TIME = Duration.ofSeconds(3);
  private static final int TRAIL_STEPS = 1 << 15;

  private final ScheduledExecutorService timer =
      Executors.newSingleThreadScheduledExecutor(Threads.named("cache"));
  private final ScheduledExecutorService gossiper =
      Executors.newSingleThreadScheduledExecutor(Threads.named("gossip"));
  private final Arena arena = new Arena(Pages::slab);
  private final long nodeId;
  private final Transport transport;
  private final DiskCache disk;
  private final MemoryTier memory;
  private final Peers peers;
  private final Fetcher fetcher;
  private final ReadAhead readAhead;
  private final BlockReader reader;
  private final BlockSender sender;
  private final Relocator relocator;
  private final Gossip gossip;
  private final PeerService service;
  private final CacheAdmin admin;
  private final BundleQueue bundles;
  private final AccessRecorder recorder = new AccessRecorder();

  public PooledCache(
      long nodeId, CacheConfig config, Transport transport, MetricRegistry registry) {
    this.nodeId = nodeId;
    this.transport = transport;
    CacheMetrics metrics = new CacheMetrics(registry);
    Backlog backlog = new Backlog();
    disk = new DiskCache(config, arena, backlog, metrics);
    memory = new MemoryTier(nodeId, config, disk, backlog, metrics);
    peers =
        new Peers(
            nodeId,
            (id, address) ->
                new Peer(
                    id,
                    address,
                    nodeId,
                    transport,
                    arena,
                    config.peerPatience(),
                    metrics.peerFailures));
    fetcher = new Fetcher(memory, disk, peers, metrics);
    readAhead = new ReadAhead(memory, fetcher);
    Trail trail = new Trail(TRAIL_STEPS);
    TrailPrefetch trails = new TrailPrefetch(nodeId, trail, memory, fetcher);
    reader = new CachedReader(arena, memory, disk, fetcher, readAhead, trails, backlog, recorder);
    sender = new BlockSender(memory, disk, trail, transport.threads(), metrics);
    relocator = new Relocator(nodeId, memory, peers, backlog, Tasks.untilShutdown(timer), metrics);
    gossip =
        new Gossip(nodeId, config.digest(), memory, peers, Tasks.untilShutdown(gossiper), metrics);
    Holdings holdings = new Holdings(memory, disk, fetcher, readAhead, backlog);
    service = new PeerService(memory, peers, holdings);
    admin = new CacheAdmin(nodeId, holdings, peers);
    bundles = new BundleQueue(config, new Pins(memory, holdings), metrics);

    memory.relocateWith(relocator::begin);
    memory.resumeSweepsWith(readAhead::resumeSweeps);
    disk.onChange(id -> memory.tell(policy -> policy.announce(id)));
    metrics.gauge("cache.offheap.bytes", arena::heldBytes);
    Threads.repeat(timer, Ticks.INTERVAL, this::tick);
    Threads.repeat(
        gossiper, config.policy().deltas() ? Ticks.INTERVAL : EXACT_GOSSIP, gossip::round);
  }

  /**
   * What this node serves to its peers. It must go on being served until {@link #close} returns.
   */
  public ServerServiceDefinition peerService() {
    return service.definition();
  }

  /** Takes the data connections on which peers fetch, for as long. */
  public Line.Acceptor peerLines() {
    return sender.handler();
  }

  /** Returns the reader of the export that {@code server} serves. */
  public BlockReader attach(long export, HostAndPort server) {
    fetcher.attach(
        export, FetchClient.to(server, nodeId, transport, arena, new FetchClient.Observer() {}));
    return reader;
  }

  public CacheAdmin admin() {
    return admin;
  }

  public AccessRecorder recorder() {
    return recorder;
  }

  public BundleQueue bundles() {
    return bundles;
  }

  /** Changes the size of the cache in memory, and gives the kernel what that frees. */
  public void resize(long cacheBytes) throws DoesNotFit {
    // Under the queue's lock, so that no job is admitted between the two.
    synchronized (bundles) {
      bundles.limitTo(memory.config().withCacheBytes(cacheBytes).pinnableBytes());
      memory.resize(cacheBytes);
    }
    Runnable giveBack = () -> arena.forEachFree(Pages::discard);
    giveBack.run();
    // Again, for the originals that are still on their way to peers.
    CompletableFuture.delayedExecutor(
            HAND_ON_TIME.toMillis(), TimeUnit.MILLISECONDS, Tasks.untilShutdown(timer))
        .execute(giveBack);
  }

  /** Takes the other live nodes of an export, by id. Does not block. */
  public synchronized void peersChanged(long export, Map<Long, HostAndPort> live) {
    if (!timer.isShutdown()) {
      peers.update(export, live);
      List<Long> ids = peers.all().stream().map(peer -> peer.id).toList();
      gossip.regroup(memory.ask(policy -> policy.peersChanged(ids)));
    }
  }

  /** Hands this node's originals to its peers, for a few seconds at most, and stops. */
  @Override
  public void close() {
    if (timer.isShutdown()) {
      return;
    }
    readAhead.close();
    service.leave();
    relocator.handOnAll(HAND_ON_TIME);
    synchronized (this) {
      timer.shutdownNow();
      gossiper.shutdownNow();
      peers.close();
    }
    fetcher.close();
    sender.close();
    disk.close();
  }

  private void tick() {
    disk.tick();
    fetcher.tick();
    readAhead.tick();
    sender.handler().keepAlive();
  }
}
