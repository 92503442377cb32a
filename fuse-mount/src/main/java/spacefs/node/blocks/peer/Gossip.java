package spacefs.node.blocks.peer;

import io.grpc.CallOptions;
import io.grpc.ClientCall;
import io.grpc.Metadata;
import io.grpc.Status;
import java.time.Duration;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.Executor;
import org.jspecify.annotations.Nullable;
import spacefs.cache.Digest;
import spacefs.cache.DigestKind;
import spacefs.node.blocks.memory.CacheMetrics;
import spacefs.node.blocks.memory.MemoryTier;
import spacefs.rpc.proto.BlocksGrpc;
import spacefs.rpc.proto.GossipReply;
import spacefs.rpc.proto.GossipRequest;
import spacefs.rpc.wire.BlockWire;

/**
 * Sends this node's digests to its group, in order. A peer that is new, or that missed one, gets a
 * complete digest in place of the rest. All of it runs on one thread.
 */
public final class Gossip {
  private static final Duration DEADLINE = Duration.ofSeconds(10);
  private static final int MAX_QUEUED = 16;
  private static final int MAX_PAUSE_ROUNDS = 32;

  private final class Feed {
    final ArrayDeque<GossipRequest> queued = new ArrayDeque<>();
    final Peer peer;
    boolean inStep;
    @Nullable Stream stream;
    boolean sending;
    long sentNanos;
    int pauseRounds;
    long retryRound;

    Feed(Peer peer) {
      this.peer = peer;
    }

    void add(List<GossipRequest> digests) {
      queued.addAll(digests);
      if (queued.size() > MAX_QUEUED) {
        fellBehind();
      }
      sendNext();
    }

    private void sendNext() {
      GossipRequest digest = sending ? null : queued.poll();
      if (digest != null) {
        sending = true;
        sentNanos = System.nanoTime();
        metrics.gossipBytes.inc(digest.getSerializedSize());
        if (stream == null) {
          stream = new Stream(this);
        }
        stream.call.sendMessage(digest);
      }
    }

    void replied(boolean applied) {
      sending = false;
      if (applied) {
        pauseRounds = 0;
        sendNext();
      } else {
        fellBehind();
      }
    }

    /** The peer may have restarted, so it is out of step even if it owed no reply. */
    void hangUp() {
      if (stream != null) {
        stream.call.cancel("hung up", null);
        stream = null;
        replied(false);
      }
    }

    private void fellBehind() {
      queued.clear();
      inStep = false;
      retryRound = round + pauseRounds;
      pauseRounds = Math.min(MAX_PAUSE_ROUNDS, 2 * pauseRounds + 1);
    }
  }

  /** One call carries all of a feed, since a call costs several times what a delta does. */
  private final class Stream extends ClientCall.Listener<GossipReply> {
    final ClientCall<GossipRequest, GossipReply> call;
    private final Feed feed;

    Stream(Feed feed) {
      this.feed = feed;
      call = feed.peer.channel.newCall(BlocksGrpc.getGossipMethod(), CallOptions.DEFAULT);
      call.start(this, new Metadata());
      call.request(1);
    }

    @Override
    public void onMessage(GossipReply reply) {
      ifCurrent(
          () -> {
            call.request(1);
            feed.replied(reply.getApplied());
          });
    }

    @Override
    public void onClose(Status status, Metadata trailers) {
      ifCurrent(feed::hangUp);
    }

    private void ifCurrent(Runnable action) {
      thread.execute(
          () -> {
            if (feed.stream == this) {
              action.run();
            }
          });
    }
  }

  private final long self;
  private final DigestKind kind;
  private final MemoryTier memory;
  private final Peers peers;
  private final Executor thread;
  private final CacheMetrics metrics;
  private Map<Peer, Feed> feeds = Map.of();
  private long round;

  public Gossip(
      long self,
      DigestKind kind,
      MemoryTier memory,
      Peers peers,
      Executor thread,
      CacheMetrics metrics) {
    this.self = self;
    this.kind = kind;
    this.memory = memory;
    this.peers = peers;
    this.thread = thread;
    this.metrics = metrics;
  }

  /** Starts gossiping with these peers instead. Any thread may call it. */
  public void regroup(Set<Long> group) {
    thread.execute(
        () -> {
          Map<Peer, Feed> regrouped = new HashMap<>();
          for (Peer peer : peers.all()) {
            if (group.contains(peer.id)) {
              regrouped.put(peer, feeds.getOrDefault(peer, new Feed(peer)));
            }
          }
          feeds.values().stream()
              .filter(feed -> !regrouped.containsKey(feed.peer))
              .forEach(Feed::hangUp);
          feeds = regrouped;
          round();
        });
  }

  public void round() {
    round++;
    for (Feed feed : feeds.values()) {
      if (feed.sending && System.nanoTime() - feed.sentNanos > DEADLINE.toNanos()) {
        feed.hangUp();
      }
    }
    List<Feed> behind =
        feeds.values().stream()
            .filter(f -> !f.inStep && !f.sending && round > f.retryRound)
            .toList();
    List<Digest> news = new ArrayList<>();
    List<Digest> complete = new ArrayList<>();
    memory.tell(
        policy -> {
          news.addAll(policy.nextDigests());
          if (!behind.isEmpty()) {
            complete.add(policy.completeDigest());
          }
        });
    List<GossipRequest> encodedNews = encode(news);
    List<GossipRequest> encodedComplete = encode(complete);
    for (Feed feed : feeds.values()) {
      if (feed.inStep) {
        feed.add(encodedNews);
      }
    }
    for (Feed feed : behind) {
      feed.inStep = true;
      feed.add(encodedComplete);
    }
  }

  private List<GossipRequest> encode(List<Digest> digests) {
    return digests.stream().map(digest -> BlockWire.encode(self, kind.pack(digest))).toList();
  }
}
