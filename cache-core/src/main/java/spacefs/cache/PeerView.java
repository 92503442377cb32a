package spacefs.cache;

import org.jspecify.annotations.Nullable;

/** What one peer's digests have said: the paper's RCI and PS entries for it. */
final class PeerView {
  private static final long REFUSAL_NANOS = 1_000_000_000;

  final long id;

  private final LongMap named = new LongMap();
  private @Nullable BloomDigest bloom;
  private PeerStats stats = PeerStats.UNKNOWN;
  private long sequence = -1;
  private long heardAtNanos;
  private long heardAtTick;
  private long roomBytes;
  private boolean refused;
  private long refusedAtNanos;

  PeerView(long id) {
    this.id = id;
  }

  /** Whether the digest can be applied: a delta cannot if the one before it was lost. */
  boolean follows(Digest digest) {
    return digest.complete()
        || (sequence >= 0
            && digest.sequence() == sequence + 1
            && named.size() + digest.ids().length <= Digest.MAX_NAMED);
  }

  /** Whether the digest says anything that those before it did not. */
  boolean isNews(Digest digest) {
    return digest.sequence() != sequence;
  }

  /** Returns the local clock, moved on if this peer has read more than this node meanwhile. */
  long apply(Digest digest, long tick, long nowNanos) {
    long peerTicks = sequence < 0 ? 0 : digest.stats().readTicks() - stats.readTicks();
    heardAtTick = Math.max(tick, heardAtTick + peerTicks);
    heardAtNanos = nowNanos;
    sequence = digest.sequence();
    stats = digest.stats();
    roomBytes = stats.roomBytes();
    refused = false;
    if (digest.complete()) {
      named.clear();
      bloom = digest.bloom();
    }
    for (int i = 0; i < digest.ids().length; i++) {
      long holding = digest.holdings()[i];
      named.put(digest.ids()[i], Holding.of(holding).with(heardAtTick - Holding.ticksOf(holding)));
    }
    return heardAtTick;
  }

  boolean hasBloom() {
    return bloom != null;
  }

  /** Returns a {@link Holding} with the local tick of the block's last use, if that is known. */
  long search(long block, BloomDigest.@Nullable Probe probe) {
    long found = named.get(block);
    return found != 0 || bloom == null || probe == null
        ? found
        : bloom.search(probe).with(heardAtTick);
  }

  long capacityBytes() {
    return stats.capacityBytes();
  }

  /** The paper's Equation 3, less what this node has sent there since. */
  long estimatedRoomBytes(long nowNanos) {
    double used = stats.missBytesPerSecond() * ((nowNanos - heardAtNanos) / 1e9);
    return refuses(nowNanos) ? 0 : (long) Math.max(0, roomBytes - used);
  }

  long oldestNanos(long nowNanos) {
    return refuses(nowNanos) || stats.oldestNanos() == 0
        ? 0
        : stats.oldestNanos() + nowNanos - heardAtNanos;
  }

  void sent(int bytes) {
    roomBytes -= bytes;
  }

  /** Nothing more is offered to this peer until its next digest, or for a while. */
  void refused(long nowNanos) {
    refused = true;
    refusedAtNanos = nowNanos;
  }

  /** The peer has taken an original, which its digests will list only later. */
  void took(long block) {
    if (named.size() < Digest.MAX_NAMED) {
      named.put(block, Holding.ORIGINAL.with(heardAtTick));
    }
  }

  private boolean refuses(long nowNanos) {
    return refused && nowNanos - refusedAtNanos < REFUSAL_NANOS;
  }

  long sizeBytes() {
    return 16L * named.size() + (bloom == null ? 0 : bloom.sizeBytes());
  }
}
