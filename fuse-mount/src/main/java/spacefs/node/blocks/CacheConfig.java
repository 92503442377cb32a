package spacefs.node.blocks;

import static com.google.common.base.Preconditions.checkArgument;

import com.sun.management.OperatingSystemMXBean;
import java.lang.management.ManagementFactory;
import java.nio.file.Path;
import java.time.Duration;
import org.jspecify.annotations.Nullable;
import spacefs.cache.CachePolicy;
import spacefs.cache.DigestKind;
import spacefs.core.BlockKey;
import spacefs.core.UserError;
import spacefs.prefetch.Admission;
import spacefs.prefetch.PrefetcherKind;

/**
 * How a node caches.
 *
 * @param cacheBytes the size of the cache in memory
 * @param diskBytes the size of the disk tier, or 0 for none
 * @param diskDirectory where the disk tier keeps its files; needed if it has a size
 * @param peerPatience how long a peer may be silent before what it owes is asked for elsewhere
 */
public record CacheConfig(
    long cacheBytes,
    long diskBytes,
    @Nullable Path diskDirectory,
    PrefetcherKind prefetcher,
    DigestKind digest,
    Admission admission,
    Duration peerPatience) {
  public static final long MIN_BYTES = 1 << 20;
  public static final Duration DEFAULT_PEER_PATIENCE = Duration.ofSeconds(1);

  /** A block from a peer that is alive but this slow is asked for elsewhere too. */
  public static final Duration MAX_PEER_TIMEOUT = Duration.ofSeconds(10);

  public CacheConfig {
    if (cacheBytes < MIN_BYTES) {
      throw new UserError(
          "A cache of " + cacheBytes + " bytes is too small; give --cache-size at least 1M.");
    }
    if (diskBytes != 0 && diskBytes < MIN_BYTES) {
      throw new UserError(
          "A disk cache of " + diskBytes + " bytes is too small; give --disk-cache at least 1M.");
    }
    if (peerPatience.compareTo(CachePolicy.DELTA_INTERVAL.multipliedBy(2)) < 0
        || peerPatience.compareTo(MAX_PEER_TIMEOUT) > 0) {
      throw new UserError(
          "A wait for peers of "
              + peerPatience.toMillis()
              + " ms is out of range; give --peer-patience from 400ms to 10s.");
    }
    checkArgument(diskBytes == 0 || diskDirectory != null, "a disk tier needs a directory");
  }

  /** A tenth of memory, no disk tier, AAP, Bloom digests and GRV. */
  public static CacheConfig defaults() {
    long memory =
        ManagementFactory.getPlatformMXBean(OperatingSystemMXBean.class).getTotalMemorySize();
    return new CacheConfig(
        memory / 10,
        0,
        null,
        PrefetcherKind.AAP,
        DigestKind.BLOOM,
        Admission.GRV,
        DEFAULT_PEER_PATIENCE);
  }

  public CacheConfig withCacheBytes(long bytes) {
    return new CacheConfig(
        bytes, diskBytes, diskDirectory, prefetcher, digest, admission, peerPatience);
  }

  public CacheConfig withDisk(long bytes, Path directory) {
    return new CacheConfig(
        cacheBytes, bytes, directory, prefetcher, digest, admission, peerPatience);
  }

  public CacheConfig withPrefetcher(PrefetcherKind kind) {
    return new CacheConfig(
        cacheBytes, diskBytes, diskDirectory, kind, digest, admission, peerPatience);
  }

  public CacheConfig withDigest(DigestKind kind) {
    return new CacheConfig(
        cacheBytes, diskBytes, diskDirectory, prefetcher, kind, admission, peerPatience);
  }

  public CacheConfig withAdmission(Admission policy) {
    return new CacheConfig(
        cacheBytes, diskBytes, diskDirectory, prefetcher, digest, policy, peerPatience);
  }

  public CacheConfig withPeerPatience(Duration patience) {
    return new CacheConfig(
        cacheBytes, diskBytes, diskDirectory, prefetcher, digest, admission, patience);
  }

  public CachePolicy policy() {
    return CachePolicy.standard(digest);
  }

  /** How much may be pinned: the cache, less what passing reads and prefetching need. */
  public long pinnableBytes() {
    long reserved =
        policy().replicaWindowBytes(cacheBytes) + CachePolicy.prefetchBudgetBytes(cacheBytes);
    return cacheBytes - Math.max(reserved, BlockKey.BLOCK_BYTES);
  }
}
