package spacefs.sim;

import com.google.common.math.Stats;

/** What a simulation has counted. */
public final class Tally {
  long reads;
  double serviceNanos;
  long localHits;
  long peerFetches;
  long serverFetches;
  long serverBytes;
  long falseHits;
  long digestBytes;
  long placementBytes;
  long messageBytes;
  long evictions;
  long wasted;
  long digestMemoryBytes;
  long elapsedNanos;
  final long[] servedBy;

  private final Setup setup;

  Tally(Setup setup) {
    this.setup = setup;
    servedBy = new long[setup.nodes()];
  }

  public long reads() {
    return reads;
  }

  public double serviceMillis() {
    return serviceNanos / 1e6 / Math.max(1, reads);
  }

  public long serverBytes() {
    return serverBytes;
  }

  /** Of all blocks read or fetched ahead, those that the node had already. */
  public double localPercent() {
    return percent(localHits, lookups());
  }

  public double peerPercent() {
    return percent(peerFetches, lookups());
  }

  public double serverPercent() {
    return percent(serverFetches, lookups());
  }

  /** Of the evicted blocks, those that were fetched ahead and never read. */
  public double wastePercent() {
    return percent(wasted, (double) evictions);
  }

  /** What the peers' digests take of a node's cache, at the end. */
  public double memoryPercent() {
    return percent(digestMemoryBytes, (double) setup.nodes() * setup.cacheBytes());
  }

  /** What a node's digests take of its link. */
  public double digestPercent() {
    return ofLinks(digestBytes);
  }

  /** What the blocks that a node evicts to others take of its link. */
  public double placementPercent() {
    return ofLinks(placementBytes);
  }

  /** What a node's requests, refusals and notices take of its link. */
  public double messagePercent() {
    return ofLinks(messageBytes);
  }

  /** How often a node asks a peer for a block that the peer lacks. */
  public double falseHitsPerNodeSecond() {
    return falseHits / nodeSeconds();
  }

  /** The standard deviation of the blocks that each node served, against their mean. */
  public double imbalancePercent() {
    Stats served = Stats.of(servedBy);
    return served.mean() == 0 ? 0 : 100 * served.populationStandardDeviation() / served.mean();
  }

  private double lookups() {
    return (double) localHits + peerFetches + serverFetches;
  }

  private double nodeSeconds() {
    return setup.nodes() * 1e-9 * Math.max(1, elapsedNanos);
  }

  private double ofLinks(long bytes) {
    return percent(bytes, nodeSeconds() * setup.hardware().linkBytesPerSecond());
  }

  private static double percent(long part, double whole) {
    return whole == 0 ? 0 : 100.0 * part / whole;
  }
}
