package spacefs.bench;

import com.google.common.collect.ImmutableMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import spacefs.cluster.Daemon;
import spacefs.cluster.NodeProcess;

/**
 * The peak resident memory of spacefs's daemons, warm-ups included. A node's cache takes memory
 * only as it fills, so an empty one would excuse any waste. The same bound is therefore also set
 * beyond the most that the cache has held.
 */
final class Footprint {
  static final String NODE = "node's peak MiB";
  static final String BEYOND_SIZE = "node's peak MiB beyond its cache's size";
  static final String BEYOND_HELD = "node's peak MiB beyond what its cache held";
  static final String SERVER = "server's peak MiB";
  static final List<String> FIGURES = List.of(NODE, BEYOND_SIZE, BEYOND_HELD, SERVER);

  private static final double MIB = 1 << 20;

  private final Map<NodeProcess, Long> mostHeldBytes = new ConcurrentHashMap<>();

  void watch(NodeProcess node) {
    mostHeldBytes.put(node, 0L);
  }

  /** Notes how full the caches are. Call it before anything empties one. */
  void sample() {
    mostHeldBytes.replaceAll((node, most) -> Math.max(most, node.metric("cache.used.bytes")));
  }

  /** Each figure is that of the node where it is worst. */
  Map<String, Double> figures(Daemon server) {
    long peak = 0;
    long beyondSize = Long.MIN_VALUE;
    long beyondHeld = Long.MIN_VALUE;
    for (Map.Entry<NodeProcess, Long> held : mostHeldBytes.entrySet()) {
      long own = held.getKey().daemon().peakResidentBytes();
      peak = Math.max(peak, own);
      beyondSize = Math.max(beyondSize, own - held.getKey().metric("cache.capacity.bytes"));
      beyondHeld = Math.max(beyondHeld, own - held.getValue());
    }
    return ImmutableMap.of(
        NODE, peak / MIB,
        BEYOND_SIZE, beyondSize / MIB,
        BEYOND_HELD, beyondHeld / MIB,
        SERVER, server.peakResidentBytes() / MIB);
  }

  static List<Target> targets(Results results, int nodeMib, int serverMib) {
    return List.of(
        Target.atMost(nodeMib, BEYOND_SIZE, results.mostOfAny(BEYOND_SIZE)),
        Target.atMost(nodeMib, BEYOND_HELD, results.mostOfAny(BEYOND_HELD)),
        Target.atMost(serverMib, SERVER, results.mostOfAny(SERVER)));
  }
}
