package spacefs.sim;

import spacefs.prefetch.PrefetcherKind;

/**
 * One configuration to simulate.
 *
 * @param cacheBytes on each node
 */
public record Setup(
    Policy policy,
    int nodes,
    long cacheBytes,
    int blockBytes,
    PrefetcherKind prefetcher,
    Hardware hardware,
    long seed) {}
