package spacefs.tests.cache;

import java.util.List;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.TestInstance;
import spacefs.cluster.Cluster;
import spacefs.cluster.NodeProcess;

/** A server and four real mounts, which all the tests of a class share. */
@TestInstance(TestInstance.Lifecycle.PER_CLASS)
abstract class FourNodes {
  final Cluster cluster = new Cluster();
  private final String cacheSize;
  final Reading reading = new Reading(cluster);
  List<NodeProcess> nodes;

  FourNodes(String cacheSize) {
    this.cacheSize = cacheSize;
  }

  @BeforeAll
  void start() {
    cluster.serve();
    nodes = reading.mountFour("--cache-size", cacheSize);
  }

  @AfterAll
  void stop() {
    cluster.close();
  }
}
