package spacefs.cli.monitor;

import com.google.common.collect.EvictingQueue;
import java.time.Duration;
import java.util.List;
import java.util.Queue;
import spacefs.cli.admin.Member;
import spacefs.cli.admin.Rates;

/** Where the cluster's reads were served over the last quarter of an hour. Thread-safe. */
final class History {
  static final Duration STEP = Duration.ofSeconds(2);
  private static final int MAX_SAMPLES = 450;

  /** Rates in bytes per second. */
  record Sample(long atMillis, long cache, long peers, long server) {}

  private final Rates rates = new Rates();
  private final Queue<Sample> samples = EvictingQueue.create(MAX_SAMPLES);

  synchronized void add(List<Member> nodes) {
    rates.update(nodes);
    samples.add(
        new Sample(
            System.currentTimeMillis(),
            sum(nodes, "read.local.bytes"),
            sum(nodes, "read.peer.bytes"),
            sum(nodes, "read.server.bytes") + sum(nodes, "read.shared.bytes")));
  }

  synchronized List<Sample> samples() {
    return List.copyOf(samples);
  }

  private long sum(List<Member> nodes, String counter) {
    return nodes.stream().mapToLong(node -> rates.perSecond(node, counter)).sum();
  }
}
