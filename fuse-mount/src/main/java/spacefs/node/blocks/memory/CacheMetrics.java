package spacefs.node.blocks.memory;

import com.codahale.metrics.Counter;
import com.codahale.metrics.MetricRegistry;
import java.util.function.LongSupplier;

/** The counters of the data path. The manual's page on caching says what each means. */
public final class CacheMetrics {
  final Counter localBytes;
  final Counter diskBytes;
  final Counter peerBytes;
  final Counter serverBytes;
  final Counter prefetchedBytes;
  final Counter usefulBytes;
  final Counter wastedBytes;
  public final Counter servedBytes;
  public final Counter relocatedBytes;
  public final Counter gossipBytes;
  public final Counter peerMisses;
  public final Counter peerFailures;
  public final Counter peerLags;
  final Counter diskErrors;

  private final MetricRegistry registry;

  public CacheMetrics(MetricRegistry registry) {
    this.registry = registry;
    localBytes = registry.counter("read.local.bytes");
    diskBytes = registry.counter("disk.read.bytes");
    peerBytes = registry.counter("read.peer.bytes");
    serverBytes = registry.counter("read.server.bytes");
    prefetchedBytes = registry.counter("prefetch.fetched.bytes");
    usefulBytes = registry.counter("prefetch.useful.bytes");
    wastedBytes = registry.counter("prefetch.wasted.bytes");
    servedBytes = registry.counter("peer.sent.bytes");
    relocatedBytes = registry.counter("cache.relocated.bytes");
    gossipBytes = registry.counter("gossip.sent.bytes");
    peerMisses = registry.counter("peer.misses");
    peerFailures = registry.counter("peer.failures");
    peerLags = registry.counter("peer.lags");
    diskErrors = registry.counter("disk.errors");
  }

  public void gauge(String name, LongSupplier value) {
    registry.registerGauge(name, value::getAsLong);
  }
}
