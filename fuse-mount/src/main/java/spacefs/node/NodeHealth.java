package spacefs.node;

import java.time.Duration;
import java.util.List;
import java.util.Map;

/**
 * How a node is doing.
 *
 * @param oldestEntry the age of the oldest logged write; zero if there is none
 * @param errors why writes are not reaching the server, each as a sentence
 */
public record NodeHealth(
    boolean connected,
    long logBytes,
    Duration oldestEntry,
    List<String> errors,
    List<String> warnings,
    List<ClusterNode> members) {
  /**
   * A node of the cluster. An empty host is the server's own. Only {@link Node#cluster} fills in
   * how many files it has tokens on, and its metrics as of its last renewal.
   */
  public record ClusterNode(
      long id,
      String name,
      String host,
      int peerPort,
      boolean reachable,
      boolean self,
      int files,
      Map<String, Long> figures) {}
}
