package spacefs.cache;

import static com.google.common.base.Preconditions.checkArgument;

import java.time.Duration;

/**
 * The parameters of a {@link SpaceCache}.
 *
 * @param digest the form of complete digests
 * @param deltas whether to gossip only what changed, between occasional complete digests
 * @param eta how many peers a lookup tries
 * @param zeta how many peers an eviction asks to mark their replica as the original
 * @param gamma how many times longer than a replica an unread original stays alive
 * @param lifetimePools how much reading a replica outlives unread, in sizes of the pooled cache
 * @param groupSize with how many peers a node gossips, at most
 * @param adaptive whether to add the rules that the paper lacks; see {@link SpaceCache}
 */
public record CachePolicy(
    DigestKind digest,
    boolean deltas,
    int eta,
    int zeta,
    double gamma,
    double lifetimePools,
    int groupSize,
    boolean adaptive) {
  /** How often a node that gossips deltas sends one, if it has news. */
  public static final Duration DELTA_INTERVAL = Duration.ofMillis(200);

  /** For how many blocks, and how long, the server remembers who is fetching them. */
  public static final int SERVER_HINTS = 1 << 17;

  public static final Duration SERVER_HINT_LIFE = Duration.ofSeconds(30);

  /** For how many blocks the server remembers when it last sent them. */
  public static final int SERVER_HISTORY = 1 << 21;

  /** How long a block that was fetched ahead waits for its reader before it ages. */
  public static final Duration PREFETCH_PATIENCE = Duration.ofSeconds(1);

  public CachePolicy {
    checkArgument(eta >= 1 && zeta >= 0 && gamma >= 1 && lifetimePools > 0 && groupSize >= 2);
  }

  /** What a mount runs. */
  public static CachePolicy standard(DigestKind digest) {
    return new CachePolicy(digest, digest == DigestKind.BLOOM, 3, 1, 2, 8, 32, true);
  }

  /** SPACE as published, with its Table 1. The paper leaves the lifetime open. */
  public static CachePolicy paper(DigestKind digest, double lifetimePools) {
    return new CachePolicy(
        digest, false, Integer.MAX_VALUE, 1, 2, lifetimePools, Integer.MAX_VALUE, false);
  }

  /** The part of a cache that originals leave to replicas. */
  public long replicaWindowBytes(long capacityBytes) {
    return adaptive ? Math.max(capacityBytes / 32, Math.min(capacityBytes / 16, 4 << 20)) : 0;
  }

  /** The part of a cache that blocks fetched ahead and not yet read may take. */
  public static long prefetchBudgetBytes(long capacityBytes) {
    return Math.min(capacityBytes / 12, 64 << 20);
  }
}
