package spacefs.cli.admin;

import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;
import spacefs.cli.control.ControlClient;
import spacefs.cli.text.Sizes;

/**
 * What a daemon says about itself, and what {@code status --json} prints.
 *
 * @param kind "mount" or "server"
 * @param source a mount's servers or directory, or a server's export
 * @param at a mount's mount point, or a server's address
 * @param page the address of a server's status page
 */
public record Status(
    String kind,
    String source,
    String at,
    long pid,
    String stateDir,
    @Nullable String binding,
    @Nullable String page,
    boolean readOnly,
    boolean connected,
    List<String> errors,
    List<String> warnings,
    List<Member> nodes,
    Map<String, Number> metrics) {
  /** Answered from what the daemon knows already. */
  static final String COMMAND = "status";

  /** The same, with every node's metrics, for which a mount asks its servers. */
  static final String CLUSTER_COMMAND = "cluster";

  public static Status ask(ControlClient daemon) {
    return daemon.ask(COMMAND, Map.of(), Status.class);
  }

  public boolean isMount() {
    return binding != null;
  }

  boolean isHealthy() {
    return connected && errors.isEmpty();
  }

  long figure(String name) {
    return metrics.getOrDefault(name, 0).longValue();
  }

  public String bytes(String name) {
    return Sizes.format(figure(name));
  }

  /** The sum over the nodes. */
  long total(String name) {
    return nodes.stream().mapToLong(node -> node.figure(name)).sum();
  }
}
