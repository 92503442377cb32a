package spacefs.node.blocks;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.Lists;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import io.grpc.Channel;
import io.grpc.Status;
import java.time.Duration;
import java.util.ArrayList;
import java.util.BitSet;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.OptionalLong;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import spacefs.cache.Arena;
import spacefs.cache.Block;
import spacefs.cache.ReuseHistory;
import spacefs.core.BlockKey;
import spacefs.core.Errno;
import spacefs.core.FsException;
import spacefs.rpc.BlockWire;
import spacefs.rpc.FetchClient;
import spacefs.rpc.proto.BlockHeader;
import spacefs.rpc.proto.FetchRefusal;
import spacefs.rpc.proto.FetchRequest;

/**
 * Gets blocks: from the disk tier, then from the peers whose digests list them, then from the
 * server. The server or a peer may answer with a hint, and a fetch follows one hint at most. Blocks
 * bound for the same place travel in one call.
 *
 * <p>Whatever a peer does wrong, the fetch just moves on. Only the server's answer can fail it.
 */
final class Fetcher {
  static final Duration PEER_DEADLINE = Duration.ofSeconds(30);

  private static final Logger log = LoggerFactory.getLogger(Fetcher.class);
  private static final Duration SERVER_DEADLINE = Duration.ofMinutes(2);

  /** A call to a peer that is alive but this slow is made again elsewhere. */
  private static final int MAX_CALL_TICKS = 50;

  /** Where a call goes, with no peer meaning the export's server, and on what terms. */
  private record Route(
      @Nullable Peer peer,
      long export,
      boolean urgent,
      boolean mayRedirect,
      OptionalLong hintTicket,
      boolean wantsOriginal) {}

  private final long self;
  private final Arena arena;
  private final MemoryTier memory;
  private final DiskCache disk;
  private final Peers peers;
  private final CacheMetrics metrics;
  private final Map<Long, Channel> servers = new ConcurrentHashMap<>();
  private final Set<Call> peerCalls = ConcurrentHashMap.newKeySet();

  Fetcher(
      long self,
      Arena arena,
      MemoryTier memory,
      DiskCache disk,
      Peers peers,
      CacheMetrics metrics) {
    this.self = self;
    this.arena = arena;
    this.memory = memory;
    this.disk = disk;
    this.peers = peers;
    this.metrics = metrics;
  }

  void attach(long export, Channel server) {
    servers.put(export, server);
  }

  void start(List<Fetch> fetches) {
    List<Fetch> remote = new ArrayList<>(fetches.size());
    for (Fetch fetch : fetches) {
      if (disk.contents().contains(fetch.id)) {
        disk.readLater(fetch.key, block -> readFromDisk(fetch, block));
      } else {
        remote.add(fetch);
      }
    }
    send(remote);
  }

  /** Asks elsewhere for what lagging peers owe. Their calls go on, and the first answer counts. */
  void tick() {
    Set<Peer> awaited = new HashSet<>();
    List<Call> calls = peerCalls.stream().filter(Call::isAwaited).toList();
    calls.forEach(call -> awaited.add(call.route.peer));
    Set<Peer> silent = new HashSet<>();
    for (Peer peer : peers.all()) {
      if (peer.tickSilent(awaited.contains(peer))) {
        silent.add(peer);
      }
    }
    List<Fetch> owed = new ArrayList<>();
    for (Call call : calls) {
      if (++call.ticks > MAX_CALL_TICKS || silent.contains(call.route.peer)) {
        metrics.peerLags.inc();
        requireNonNull(call.route.peer).failed();
        owed.addAll(call.takeAll());
      }
    }
    send(owed);
  }

  private void readFromDisk(Fetch fetch, @Nullable Block block) {
    if (block == null) {
      send(List.of(fetch));
    } else {
      memory.complete(fetch, block, MemoryTier.Source.DISK, false, ReuseHistory.NEVER);
      block.release();
    }
  }

  private void send(List<Fetch> fetches) {
    Map<Route, List<Fetch>> batches = new LinkedHashMap<>();
    for (Fetch fetch : fetches) {
      if (!memory.hasEnded(fetch)) {
        batches.computeIfAbsent(nextRoute(fetch), route -> new ArrayList<>()).add(fetch);
      }
    }
    batches.forEach(
        (route, batch) ->
            Lists.partition(batch, BlockWire.MAX_KEYS)
                .forEach(part -> new Call(route, part).start()));
  }

  private Route nextRoute(Fetch fetch) {
    Peer peer = null;
    OptionalLong ticket = OptionalLong.empty();
    FetchRefusal hint = fetch.hint;
    if (hint != null) {
      peer = peers.usable(hint.getAskNode());
      ticket = peer == null ? ticket : OptionalLong.of(hint.getTicket());
      fetch.hint = null;
      fetch.followedHint = true;
    }
    if (peer == null) {
      peer = takeLeastLoaded(fetch.untriedPeers);
    }
    if (peer != null) {
      peer.load.incrementAndGet();
    }
    boolean urgent = fetch.purpose == Fetch.Purpose.DEMAND;
    return new Route(
        peer, fetch.key.export(), urgent, !fetch.followedHint, ticket, fetch.wantsOriginal);
  }

  /** Of equally loaded peers it takes the first, which the policy ranked highest. */
  private @Nullable Peer takeLeastLoaded(List<Long> untried) {
    Peer best = null;
    for (long id : untried) {
      Peer peer = peers.usable(id);
      if (peer != null && (best == null || peer.load.get() < best.load.get())) {
        best = peer;
      }
    }
    if (best != null) {
      untried.remove(Long.valueOf(best.id));
    }
    return best;
  }

  /** One request. Each of its fetches is taken from it once, by whoever moves that fetch on. */
  private final class Call implements FetchClient.Listener {
    final Route route;
    int ticks;

    private final List<Fetch> fetches;
    private final BitSet taken = new BitSet();

    Call(Route route, List<Fetch> fetches) {
      this.route = route;
      this.fetches = fetches;
    }

    void start() {
      Peer peer = route.peer;
      Channel channel = peer != null ? peer.channel : servers.get(route.export);
      if (channel == null) {
        onEnd(Status.UNAVAILABLE.withDescription("this node has not mounted that export"));
        return;
      }
      if (peer != null) {
        peerCalls.add(this);
      }
      FetchRequest.Builder request =
          FetchRequest.newBuilder()
              .setNode(self)
              .setUrgent(route.urgent)
              .setMayRedirect(route.mayRedirect)
              .setTicket(System.nanoTime())
              .setWantsOriginal(route.wantsOriginal);
      route.hintTicket.ifPresent(request::setHintTicket);
      List<BlockKey> keys = Lists.transform(fetches, fetch -> fetch.key);
      Duration deadline = peer != null ? PEER_DEADLINE : SERVER_DEADLINE;
      FetchClient.fetch(channel, request, keys, deadline, arena, this);
    }

    @Override
    public void onBlock(BlockHeader header, Block block) {
      Fetch fetch = fetches.get(header.getPosition());
      take(header.getPosition());
      long gap = header.hasGapNanos() ? Math.max(0, header.getGapNanos()) : ReuseHistory.NEVER;
      if (route.peer == null) {
        disk.write(block, gap);
        memory.complete(fetch, block, MemoryTier.Source.SERVER, true, gap);
      } else {
        route.peer.heard();
        route.peer.delivered();
        // The pool has it already, so it pushes nothing off a full disk.
        disk.write(block, Long.MAX_VALUE);
        memory.complete(fetch, block, MemoryTier.Source.PEER, header.getOriginal(), gap);
      }
      block.release();
    }

    @Override
    public void onRefusals(List<FetchRefusal> refusals) {
      if (route.peer != null) {
        route.peer.heard();
      }
      List<Fetch> again = new ArrayList<>();
      for (FetchRefusal refusal : refusals) {
        Fetch fetch = fetches.get(refusal.getPosition());
        if (take(refusal.getPosition()) && survives(fetch, refusal)) {
          again.add(fetch);
        }
      }
      send(again);
    }

    private boolean survives(Fetch fetch, FetchRefusal refusal) {
      if (refusal.hasAskNode() && route.mayRedirect) {
        fetch.hint = refusal;
        if (route.peer != null) {
          fetch.untriedPeers.add(route.peer.id);
        }
      } else if (route.peer != null) {
        metrics.peerMisses.inc();
      } else {
        memory.fail(
            fetch, new FsException(refusal.getErrno() > 0 ? refusal.getErrno() : Errno.EIO));
        return false;
      }
      return true;
    }

    @Override
    public void onEnd(Status status) {
      List<Fetch> owed = takeAll();
      Peer peer = route.peer;
      if (peer == null) {
        owed.forEach(fetch -> memory.fail(fetch, serverFailure(status)));
        return;
      }
      peerCalls.remove(this);
      peer.load.addAndGet(-fetches.size());
      if (!owed.isEmpty()) {
        metrics.peerFailures.inc();
        if (status.getCode() == Status.Code.DATA_LOSS && peer.isUsable()) {
          log.warn(
              "Ignoring the peer at {} for a while: {}", peer.address, status.getDescription());
        }
        peer.failed();
        send(owed);
      }
    }

    synchronized boolean isAwaited() {
      return taken.cardinality() < fetches.size();
    }

    synchronized List<Fetch> takeAll() {
      return IntStream.range(0, fetches.size()).filter(this::take).mapToObj(fetches::get).toList();
    }

    @CanIgnoreReturnValue
    private synchronized boolean take(int position) {
      boolean free = !taken.get(position);
      taken.set(position);
      return free;
    }
  }

  private static FsException serverFailure(Status status) {
    return switch (status.getCode()) {
      case UNIMPLEMENTED ->
          new FsException(Errno.EIO, "the server runs another version of spacefs");
      case INVALID_ARGUMENT -> new FsException(Errno.EIO, "the server refused a fetch: " + status);
      default ->
          new FsException(Errno.ENOTCONN, "cannot fetch from the server: " + status.getCode());
    };
  }
}
