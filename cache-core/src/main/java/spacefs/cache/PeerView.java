package spacefs.cache;

/** What one peer's digests have said: the paper's RCI and PS entries for it. */
final class PeerView {
  private static final long REFUSAL_NANOS = 1_000_000_000;

  final long id;
  final Listing listing;

  private PeerStats stats = PeerStats.UNKNOWN;
  private long sequence = -1;
  private long heardAtNanos;
  private long heardAtTick;
  private long roomBytes;
  private boolean refused;
  private long refusedAtNanos;

  PeerView(long id, Listing listing) {
    this.listing = listing;
    this.id = id;
  }

  /** Whether the digest can be applied: a delta cannot if the one before it was lost. */
  boolean follows(Digest digest) {
    return digest.complete()
        || (sequence >= 0
            && digest.sequence() == sequence + 1
            && listing.hasRoomFor(digest.ids().length));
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
    listing.apply(digest, digest.sequence() < sequence);
    sequence = digest.sequence();
    stats = digest.stats();
    roomBytes = stats.roomBytes();
    refused = false;
    return heardAtTick;
  }

  boolean isKnown() {
    return sequence >= 0;
  }

  /** The local tick at which the peer last used a block that it lists like this. */
  long usedAtTick(long holding) {
    return heardAtTick - Holding.ticksOf(holding);
  }

  long capacityBytes() {
    return stats.capacityBytes();
  }

  /** The paper's Equation 3, less what this node has sent there since. */
  long estimatedRoomBytes(long nowNanos) {
    if (roomBytes <= 0 || refuses(nowNanos)) {
      return 0;
    }
    double used = stats.missBytesPerSecond() * 1e-9 * (nowNanos - heardAtNanos);
    return (long) Math.max(0, roomBytes - used);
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

  private boolean refuses(long nowNanos) {
    return refused && nowNanos - refusedAtNanos < REFUSAL_NANOS;
  }
}
