package spacefs.tests.cache;

import static org.assertj.core.api.Assertions.assertThat;

import java.util.List;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;
import spacefs.cluster.Cluster;
import spacefs.cluster.NodeProcess;
import spacefs.cluster.Shell;

/** Small files in many directories, on real mounts. Counts those that a program had to ask for. */
class SmallFilesTest {
  private static final int FILE_BYTES = 4096;
  private static final int SCATTERED = 100;

  @Test
  void theyComeAheadByDirectoryAndInTheOrderOfAnEarlierNode() {
    try (Cluster cluster = new Cluster()) {
      Reading reading = new Reading(cluster);
      List<String> packages = tree(reading, "package", 20, 4);
      // Each is alone in its directory, so that only a trail can predict it.
      List<String> first = Reading.shuffled(tree(reading, "first", SCATTERED, 1), 1);
      List<String> second = Reading.shuffled(tree(reading, "second", SCATTERED, 1), 2);
      cluster.serve();
      NodeProcess a = cluster.mount("a", Cluster.PATIENT);
      NodeProcess b = cluster.mount("b", Cluster.PATIENT);

      assertThat(misses(reading, a, first)).as("the first to read").isEqualTo(SCATTERED);
      assertThat(misses(reading, b, first)).as("behind a peer").isLessThan(SCATTERED / 10);
      assertThat(b.metric("read.server.bytes")).isZero();

      // One miss in each directory, which is too few for the prefetcher of large ones.
      reading.read(a, packages.stream().filter(name -> name.endsWith("/0")).toList());
      Shell.await("a directory to be fetched", () -> a.metric("prefetch.fetched.bytes") > 0);

      reading.read(a, second);
      a.daemon().kill();
      assertThat(misses(reading, b, second)).as("from the server").isLessThan(SCATTERED / 4);
    }
  }

  private static List<String> tree(Reading reading, String name, int directories, int files) {
    return IntStream.range(0, directories)
        .boxed()
        .flatMap(i -> reading.create(name + i, files, FILE_BYTES).stream())
        .toList();
  }

  private static long misses(Reading reading, NodeProcess node, List<String> names) {
    long before = node.metric("prefetch.useful.bytes");
    reading.read(node, names);
    return names.size() - (node.metric("prefetch.useful.bytes") - before) / FILE_BYTES;
  }
}
