package spacefs.sim.study;

import java.util.Arrays;
import java.util.stream.Stream;

/**
 * Two hosts' requests, put both through private caches under STICS's locks and through one shared
 * cache. Each is direct-mapped, as in the paper. Costs are counted in steps through a memory and in
 * trips over the network, so that one run serves for any ratio of the two.
 */
final class SticsCaches {
  private final int[] shared;
  private final int[][] lines;

  /**
   * For each host and block: 0 for no lock, else {@link #READ} or {@link #WRITE}. Locks are sticky.
   */
  private final int[][] locks;

  private static final int READ = 1;
  private static final int WRITE = 2;

  private double requests;
  private long sharedHits;
  private long privateHits;
  private long privateSteps;
  private long privateTrips;
  private long lockRequests;

  SticsCaches(int blocks, int cacheLines) {
    shared = new int[cacheLines];
    lines = new int[2][cacheLines];
    locks = new int[2][blocks];
    Stream.of(shared, lines[0], lines[1]).forEach(cache -> Arrays.fill(cache, -1));
  }

  void request(int host, int block, boolean write) {
    int line = block % shared.length;
    requests++;
    sharedHits += shared[line] == block ? 1 : 0;
    shared[line] = block;

    int needed = write ? WRITE : READ;
    boolean hit = lines[host][line] == block && locks[host][block] != 0;
    boolean locked = locks[host][block] >= needed;
    privateHits += hit ? 1 : 0;
    privateSteps += 2 + (!hit ? 2 : locked ? 0 : 1);
    privateTrips += hit && locked ? 0 : 1;
    lines[host][line] = block;
    if (!locked) {
      lockRequests++;
      locks[host][block] = needed;
      if (locks[1 - host][block] + needed > WRITE) {
        locks[1 - host][block] = write ? 0 : READ;
        privateSteps++;
        privateTrips++;
      }
    }
  }

  void startCounting() {
    requests = 0;
    sharedHits = 0;
    privateHits = 0;
    privateSteps = 0;
    privateTrips = 0;
    lockRequests = 0;
  }

  double privateHitRate() {
    return privateHits / requests;
  }

  double sharedHitRate() {
    return sharedHits / requests;
  }

  double lockRate() {
    return lockRequests / requests;
  }

  double privateTime(double ratio) {
    return (privateSteps + ratio * privateTrips) / requests;
  }

  /** The client, the network, the cache, and the store behind it on a miss. */
  double sharedTime(double ratio) {
    return 2 + ratio + (1 - sharedHitRate());
  }
}
