package spacefs.cache;

import static com.google.common.base.Preconditions.checkArgument;

import org.jspecify.annotations.Nullable;

/**
 * One gossip message: all that a node holds, or what changed since its digest before. Its arrays
 * are shared and must not be changed.
 *
 * @param sequence counts the sender's rounds of gossip
 * @param complete whether this replaces what the receiver knew
 * @param ids the blocks named one by one
 * @param holdings for each of them, whether it is an original, a replica or gone, and its age
 * @param bloom the blocks not named one by one
 */
@SuppressWarnings("ArrayRecordComponent")
public record Digest(
    long sequence,
    boolean complete,
    PeerStats stats,
    long[] ids,
    long[] holdings,
    @Nullable BloomDigest bloom) {
  /** The most blocks that one digest names one by one. */
  public static final int MAX_NAMED = 1 << 19;

  private static final int HEADER_BYTES = 48;

  public Digest {
    checkArgument(ids.length == holdings.length, "a digest's lists differ in length");
  }

  /** About what it takes on the wire. */
  public long sizeBytes() {
    return HEADER_BYTES + 12L * ids.length + (bloom == null ? 0 : bloom.sizeBytes());
  }

  Digest asBloom() {
    return new Digest(
        sequence, true, stats, new long[0], new long[0], BloomDigest.of(ids, holdings));
  }
}
