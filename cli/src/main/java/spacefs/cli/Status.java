package spacefs.cli;

import com.codahale.metrics.Gauge;
import com.codahale.metrics.MetricRegistry;
import com.google.common.net.HostAndPort;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import org.jspecify.annotations.Nullable;
import spacefs.cli.control.ControlClient;
import spacefs.cli.text.Sizes;
import spacefs.node.Node;
import spacefs.node.NodeConfig;
import spacefs.node.NodeHealth;
import spacefs.server.ServerConfig;
import spacefs.server.StorageServer;

/**
 * What a daemon says about itself, and what {@code status --json} prints.
 *
 * @param kind "mount" or "server"
 * @param source a mount's server or directory, or a server's export
 * @param at a mount's mount point, or a server's address
 */
record Status(
    String kind,
    String source,
    String at,
    long pid,
    String stateDir,
    @Nullable String binding,
    boolean readOnly,
    boolean connected,
    List<String> errors,
    List<String> warnings,
    List<Member> nodes,
    Map<String, Number> metrics) {
  static final String COMMAND = "status";

  /** A node of the cluster. */
  record Member(
      String id, String name, String host, int peerPort, boolean reachable, boolean self) {}

  static Status of(Node node, MountDaemon.Target target, NodeConfig config) {
    NodeHealth health = node.health();
    List<Member> members =
        health.members().stream()
            .map(
                each ->
                    new Member(
                        Long.toHexString(each.id()),
                        each.name(),
                        each.host(),
                        each.peerPort(),
                        each.reachable(),
                        each.self()))
            .toList();
    return new Status(
        "mount",
        target.source(),
        target.mountPoint().toString(),
        ProcessHandle.current().pid(),
        config.stateDir().toString(),
        target.binding().toString(),
        node.readOnly(),
        health.connected(),
        health.errors(),
        health.warnings(),
        members,
        figures(node.metrics()));
  }

  static Status of(StorageServer server, ServerConfig config, HostAndPort address) {
    List<Member> members =
        server.nodes().stream()
            .map(
                each ->
                    new Member(
                        Long.toHexString(each.id()),
                        each.name(),
                        each.host(),
                        each.peerPort(),
                        each.reachable(),
                        false))
            .toList();
    return new Status(
        "server",
        config.export().toString(),
        address.toString(),
        ProcessHandle.current().pid(),
        config.stateDir().toString(),
        null,
        config.readOnly(),
        true,
        List.of(),
        server.warnings(),
        members,
        figures(server.metrics()));
  }

  static Status ask(ControlClient daemon) {
    return daemon.ask(COMMAND, Map.of(), Status.class);
  }

  boolean isMount() {
    return binding != null;
  }

  boolean isHealthy() {
    return connected && errors.isEmpty();
  }

  long figure(String name) {
    return metrics.getOrDefault(name, 0).longValue();
  }

  String bytes(String name) {
    return Sizes.format(figure(name));
  }

  private static Map<String, Number> figures(MetricRegistry registry) {
    Map<String, Number> figures = new TreeMap<>();
    registry
        .getMetrics()
        .forEach(
            (name, metric) -> {
              if (metric instanceof com.codahale.metrics.Counting counter) {
                figures.put(name, counter.getCount());
              } else if (metric instanceof Gauge<?> gauge
                  && gauge.getValue() instanceof Number value
                  && Double.isFinite(value.doubleValue())) {
                figures.put(name, value);
              }
            });
    return figures;
  }
}
