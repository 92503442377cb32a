package spacefs.cache;

import org.jspecify.annotations.Nullable;

/**
 * The blocks that one peer's digests list. A mount keeps its own for each peer. A simulation may
 * give all its nodes the same one for a peer, and each digest is then applied only once.
 */
public final class Listing {
  private final LongMap named = new LongMap();
  private final Sieve sieve = new Sieve();
  private @Nullable BloomDigest bloom;

  /** Orders digests: by round, and within a round the delta before the complete one. */
  private long applied = -1;

  void apply(Digest digest, boolean restarted) {
    long order = 2 * digest.sequence() + (digest.complete() ? 1 : 0);
    if (order <= applied && !restarted) {
      return;
    }
    applied = order;
    if (digest.complete()) {
      sieve.clear(named.size());
      named.clear();
      bloom = digest.bloom();
    }
    for (int i = 0; i < digest.ids().length; i++) {
      long holding = digest.holdings()[i];
      name(digest.ids()[i], Holding.of(holding).with(Holding.ticksOf(holding)));
    }
  }

  boolean hasRoomFor(int names) {
    return named.size() + names <= Digest.MAX_NAMED;
  }

  /** The peer has taken an original, which its digests will list only later. */
  void took(long block) {
    if (hasRoomFor(1)) {
      name(block, Holding.ORIGINAL.with(0));
    }
  }

  /** Returns a {@link Holding} with the block's age, which a Bloom filter gives as 0. */
  long search(BloomDigest.Probe block) {
    long found = sieve.mayHold(block.sieveHash) ? named.get(block.id) : 0;
    return found != 0 || bloom == null ? found : bloom.search(block).with(0);
  }

  private void name(long block, long holding) {
    named.put(block, holding);
    if (!sieve.add(block)) {
      sieve.refill(named.keys());
    }
  }

  long sizeBytes() {
    return 16L * named.size() + (bloom == null ? 0 : bloom.sizeBytes());
  }
}
