package spacefs.cli.admin;

import java.util.LinkedHashMap;
import java.util.Map;
import java.util.TreeMap;
import java.util.stream.Collectors;
import spacefs.cli.text.Sizes;
import spacefs.rpc.proto.Figure;

/**
 * A node of the cluster.
 *
 * @param host empty if it is the server's own
 * @param files on how many it holds tokens
 * @param figures its metrics, as it last reported them to the server
 */
public record Member(
    String id,
    String name,
    String host,
    int peerPort,
    boolean reachable,
    boolean self,
    int files,
    Map<String, Long> figures) {
  /** The figure that dates the others. */
  static final String UPTIME = "uptime.millis";

  static Member of(spacefs.rpc.proto.Member node, boolean self) {
    return new Member(
        Long.toHexString(node.getNode()),
        node.getName(),
        node.getHost(),
        node.getPeerPort(),
        node.getReachable(),
        self,
        node.getFiles(),
        node.getFiguresList().stream()
            .collect(
                Collectors.toMap(
                    Figure::getName, Figure::getValue, (first, last) -> last, LinkedHashMap::new)));
  }

  Member with(Map<String, Number> metrics) {
    Map<String, Long> fresh = new TreeMap<>();
    metrics.forEach((metric, value) -> fresh.put(metric, value.longValue()));
    return new Member(id, name, host, peerPort, reachable, self, files, fresh);
  }

  long figure(String figure) {
    return figures.getOrDefault(figure, 0L);
  }

  String bytes(String figure) {
    return Sizes.format(figure(figure));
  }

  String state() {
    return !reachable ? "UNREACHABLE" : self ? "this node" : "reachable";
  }
}
