package spacefs.node.blocks.fetch;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.OptionalLong;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicBoolean;
import org.jspecify.annotations.Nullable;
import spacefs.cache.Block;
import spacefs.cache.ReuseHistory;
import spacefs.core.Errno;
import spacefs.core.FsException;
import spacefs.node.blocks.CacheConfig;
import spacefs.node.blocks.memory.CacheMetrics;
import spacefs.node.blocks.memory.DiskCache;
import spacefs.node.blocks.memory.Fetch;
import spacefs.node.blocks.memory.MemoryTier;
import spacefs.node.blocks.memory.Ticks;
import spacefs.node.blocks.peer.Peer;
import spacefs.node.blocks.peer.Peers;
import spacefs.rpc.fetch.FetchClient;
import spacefs.rpc.proto.BlockHeader;
import spacefs.rpc.proto.FetchRefusal;
import spacefs.rpc.wire.BlockRequest;
import spacefs.rpc.wire.BlockWire;

/**
 * Gets blocks: from the disk tier, then from the peers whose digests list them, then from the
 * server. The server or a peer may answer with a hint, and a fetch follows one hint at most.
 *
 * <p>Whatever a peer does wrong, the fetch just moves on. Only the server's answer can fail it.
 */
public final class Fetcher implements AutoCloseable {
  private static final Duration PEER_DEADLINE = Duration.ofSeconds(30);
  private static final Duration SERVER_DEADLINE = Duration.ofMinutes(2);

  private static final int MAX_WAIT_TICKS = Ticks.in(CacheConfig.MAX_PEER_TIMEOUT);

  private final MemoryTier memory;
  private final DiskCache disk;
  private final Peers peers;
  private final CacheMetrics metrics;
  private final Map<Long, FetchClient> servers = new ConcurrentHashMap<>();

  public Fetcher(MemoryTier memory, DiskCache disk, Peers peers, CacheMetrics metrics) {
    this.memory = memory;
    this.disk = disk;
    this.peers = peers;
    this.metrics = metrics;
  }

  public void attach(long export, FetchClient server) {
    servers.put(export, server);
  }

  @SuppressWarnings("FutureReturnValueIgnored")
  public void start(List<Fetch> fetches) {
    List<Fetch> remote = new ArrayList<>(fetches.size());
    for (Fetch fetch : fetches) {
      if (disk.contains(fetch.id)) {
        disk.read(fetch.key, fetch.purpose == Fetch.Purpose.DEMAND)
            .thenAccept(block -> readFromDisk(fetch, block.orElse(null)));
      } else {
        remote.add(fetch);
      }
    }
    send(remote);
  }

  /**
   * Asks elsewhere for what lagging peers owe. They are still heard, and the first answer counts.
   */
  public void tick() {
    servers.values().forEach(server -> server.expire(SERVER_DEADLINE));
    for (Peer peer : peers.all()) {
      peer.blocks.expire(PEER_DEADLINE);
      List<Attempt> awaited = new ArrayList<>();
      for (FetchClient.Listener listener : peer.blocks.waiting()) {
        if (listener instanceof Attempt attempt && !attempt.over.get()) {
          awaited.add(attempt);
        }
      }
      boolean silent = peer.tickSilent(!awaited.isEmpty());
      List<Fetch> owed = new ArrayList<>();
      for (Attempt attempt : awaited) {
        if ((++attempt.ticks > MAX_WAIT_TICKS || silent) && attempt.end()) {
          owed.add(attempt.fetch);
        }
      }
      if (!owed.isEmpty()) {
        metrics.peerLags.inc();
        peer.failed();
        send(owed);
      }
    }
  }

  @Override
  public void close() {
    servers.values().forEach(FetchClient::close);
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
    List<FetchClient> asked = new ArrayList<>(2);
    for (Fetch fetch : fetches) {
      FetchClient source = memory.hasEnded(fetch) ? null : askNext(fetch);
      if (source != null && !asked.contains(source)) {
        asked.add(source);
      }
    }
    asked.forEach(FetchClient::flush);
  }

  /** Returns whom it has asked, if there is anyone. */
  private @Nullable FetchClient askNext(Fetch fetch) {
    Peer peer = null;
    OptionalLong ticket = OptionalLong.empty();
    FetchRefusal hint = fetch.hint();
    if (hint != null) {
      peer = peers.usable(hint.getAskNode());
      ticket = peer == null ? ticket : OptionalLong.of(hint.getTicket());
      fetch.followHint();
    }
    if (peer == null) {
      peer = takeLeastLoaded(fetch.untriedPeers);
    }
    if (peer == null && fetch.purpose == Fetch.Purpose.FOLLOW && memory.dropUnlessAwaited(fetch)) {
      return null;
    }
    FetchClient source = peer != null ? peer.blocks : servers.get(fetch.key.export());
    if (source == null) {
      memory.fail(fetch, new FsException(Errno.ENOTCONN, "this node has not mounted that export"));
      return null;
    }
    boolean urgent = fetch.purpose == Fetch.Purpose.DEMAND;
    boolean mayRedirect = !fetch.hasFollowedHint();
    source.add(
        new BlockRequest(
            fetch.key,
            urgent,
            mayRedirect,
            fetch.wantsOriginal,
            fetch.begunNanos,
            ticket,
            fetch.trailListener != null),
        new Attempt(fetch, peer));
    return source;
  }

  /** Of equally loaded peers it takes the first, which the policy ranked highest. */
  private @Nullable Peer takeLeastLoaded(List<Long> untried) {
    Peer best = null;
    for (long id : untried) {
      Peer peer = peers.usable(id);
      if (peer != null && (best == null || peer.blocks.load() < best.blocks.load())) {
        best = peer;
      }
    }
    if (best != null) {
      untried.remove(Long.valueOf(best.id));
    }
    return best;
  }

  /** Asks one peer, or with none the server. Whoever ends it moves the fetch on. */
  private final class Attempt implements FetchClient.Listener {
    final Fetch fetch;
    final AtomicBoolean over = new AtomicBoolean();
    int ticks;

    private final @Nullable Peer peer;

    Attempt(Fetch fetch, @Nullable Peer peer) {
      this.fetch = fetch;
      this.peer = peer;
    }

    @CanIgnoreReturnValue
    boolean end() {
      return !over.getAndSet(true);
    }

    @Override
    public void onBlock(BlockHeader header, Block block) {
      end();
      // Before the reader wakes, so that its next read is matched against the trail.
      passOnTrail(header);
      long gap = header.hasGapNanos() ? Math.max(0, header.getGapNanos()) : ReuseHistory.NEVER;
      if (peer == null) {
        disk.write(block, gap);
        memory.complete(fetch, block, MemoryTier.Source.SERVER, true, gap);
      } else {
        peer.delivered();
        // The pool has it already, so it pushes nothing off a full disk.
        disk.write(block, Long.MAX_VALUE);
        memory.complete(fetch, block, MemoryTier.Source.PEER, header.getOriginal(), gap);
      }
      block.release();
    }

    private void passOnTrail(BlockHeader header) {
      if (fetch.trailListener != null && header.getTrailCount() > 0) {
        fetch.trailListener.accept(
            BlockWire.decodeTrail(fetch.key, header), peer == null ? Fetch.SERVER : peer.id);
      }
    }

    @Override
    public void onRefusal(FetchRefusal refusal) {
      if (!end()) {
        return;
      }
      if (refusal.hasAskNode() && !fetch.hasFollowedHint()) {
        fetch.setHint(refusal);
        if (peer != null) {
          fetch.untriedPeers.add(peer.id);
        }
      } else if (peer != null) {
        metrics.peerMisses.inc();
      } else {
        memory.fail(
            fetch, new FsException(refusal.getErrno() > 0 ? refusal.getErrno() : Errno.EIO));
      }
      send(List.of(fetch));
    }

    @Override
    public void onFailure(IOException cause) {
      if (peer == null) {
        memory.fail(
            fetch,
            new FsException(Errno.ENOTCONN, "cannot fetch from the server: " + cause.getMessage()));
      } else if (end()) {
        send(List.of(fetch));
      }
    }
  }
}
