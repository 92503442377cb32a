package spacefs.node.blocks;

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
import spacefs.rpc.BlockWire;
import spacefs.rpc.proto.GossipReply;
import spacefs.rpc.proto.GossipRequest;

/**
 * Sends this node's digests to its group, in order. A peer that is new, or that missed one, gets a
 * complete digest in place of the rest. All of it runs on one thread.
 */
final class Gossip {
  private static final Duration DEADLINE = Duration.ofSeconds(10);
  private static final int MAX_QUEUED = 16;
  private static final int MAX_PAUSE_ROUNDS = 32;

  private final class Feed {
    final ArrayDeque<GossipRequest> queued = new ArrayDeque<>();
    final Peer peer;
    boolean inStep;
    boolean sending;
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
        metrics.gossipBytes.inc(digest.getSerializedSize());
        Replies.<GossipReply>then(to -> peer.stub(DEADLINE).gossip(digest, to), thread, this::sent);
      }
    }

    private void sent(@Nullable GossipReply reply) {
      sending = false;
      if (reply != null && reply.getApplied()) {
        pauseRounds = 0;
        sendNext();
      } else {
        fellBehind();
      }
    }

    private void fellBehind() {
      queued.clear();
      inStep = false;
      retryRound = round + pauseRounds;
      pauseRounds = Math.min(MAX_PAUSE_ROUNDS, 2 * pauseRounds + 1);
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

  Gossip(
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
  void regroup(Set<Long> group) {
    thread.execute(
        () -> {
          Map<Peer, Feed> regrouped = new HashMap<>();
          for (Peer peer : peers.all()) {
            if (group.contains(peer.id)) {
              regrouped.put(peer, feeds.getOrDefault(peer, new Feed(peer)));
            }
          }
          feeds = regrouped;
          round();
        });
  }

  void round() {
    round++;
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
