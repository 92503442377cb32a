package spacefs.tests.cache;

import static org.assertj.core.api.Assertions.assertThat;
import static spacefs.tests.cache.Reading.MIB;
import static spacefs.tests.cache.Reading.figure;

import java.util.List;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.TestInstance;
import spacefs.cluster.Cluster;
import spacefs.cluster.NodeProcess;

/** What one real mount fetches beyond what is read. */
@TestInstance(TestInstance.Lifecycle.PER_CLASS)
class PrefetchTest {
  private static final int CACHE_MIB = 192;

  private final Cluster cluster = new Cluster();
  private final Reading reading = new Reading(cluster);
  private NodeProcess node;

  @BeforeAll
  void start() {
    cluster.serve();
    node = cluster.mount("node", "--cache-size", CACHE_MIB + "M");
  }

  @AfterAll
  void stop() {
    cluster.close();
  }

  @Test
  void aLongStreamIsFetchedAheadWithLittleWaste() {
    List<String> file = reading.create("long", 1, 128 * MIB);
    long fetched = node.metric("prefetch.fetched.bytes");
    long useful = node.metric("prefetch.useful.bytes");

    reading.read(node, file);

    double ahead = (double) node.metric("prefetch.fetched.bytes") - fetched;
    double waste = 1 - (node.metric("prefetch.useful.bytes") - useful) / ahead;
    assertThat(figure("long stream, share prefetched", ahead / (128 * MIB))).isGreaterThan(0.8);
    assertThat(figure("long stream, waste", waste)).isLessThan(0.05);
  }

  @Test
  void scatteredReadsFetchLittleMore() {
    long before = node.metric("read.server.bytes");

    reading
        .shell(node)
        .python(
            """
            import os, random
            random.seed(1)
            places = [random.randrange((1 << 30) - (128 << 10)) for _ in range(1000)]
            with open(os.environ['EXPORT'] + '/../scattered', 'wb') as out:
                out.truncate(1 << 30)
                for at in places:
                    os.pwrite(out.fileno(), b'%8x' % at, at)
            os.rename(out.name, os.environ['EXPORT'] + '/scattered')
            got = os.open(os.environ['MOUNT'] + '/scattered', os.O_RDONLY)
            want = os.open(os.environ['EXPORT'] + '/scattered', os.O_RDONLY)
            for at in places:
                assert os.pread(got, 128 << 10, at) == os.pread(want, 128 << 10, at)
            """);

    double times = (node.metric("read.server.bytes") - before) / (1000.0 * (128 << 10));
    assertThat(figure("scattered reads, fetched over read", times)).isLessThanOrEqualTo(1.5);
  }

  @Test
  void threeHundredStreamsShareOneBudget() {
    reading.create("streams", 300, 2 * MIB);

    reading
        .shell(node)
        .bash("cd \"$EXPORT/streams\"; ls | xargs -P 300 -I@ cmp @ \"$MOUNT/streams/\"@");

    double peak =
        node.metric("prefetch.peak.bytes") / (double) node.metric("prefetch.budget.bytes");
    assertThat(figure("300 streams, peak share of the budget", peak)).isStrictlyBetween(0.0, 1.001);
    assertThat(
            figure(
                "300 streams, peak resident MiB", node.daemon().peakResidentBytes() / (double) MIB))
        .isLessThan(CACHE_MIB + 300);
  }
}
