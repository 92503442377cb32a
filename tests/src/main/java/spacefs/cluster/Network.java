package spacefs.cluster;

import static com.google.common.base.Preconditions.checkState;
import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;

/**
 * Hosts on one bridge, each in a network namespace with one link, {@code eth0}. The bridge has a
 * namespace of its own, so nothing touches the machine's network. A namespace lasts as long as a
 * {@code cat} that reads from this process, so none outlives it. Needs root.
 */
public final class Network implements AutoCloseable {
  private final List<Process> holders = new ArrayList<>();
  private final Map<Host, String> ports = new HashMap<>();
  private final Host hub = namespace("");

  public Network() {
    hub.bash("ip link add br0 type bridge; ip link set br0 up");
  }

  public Host addHost() {
    int number = holders.size();
    Host host = namespace("10.77.0." + number);
    String port = "port" + number;
    hub.bash(
        "ip link add %1$s type veth peer name eth0 netns %2$d; ip link set %1$s master br0 up"
            .formatted(port, holders.get(number).pid()));
    host.bash(
        "ip address add %s/24 dev eth0; ip link set eth0 up; ip link set lo up"
            .formatted(host.address()));
    ports.put(host, port);
    return host;
  }

  /** Limits the host's link in both directions. */
  public void shape(Host host, int megabitsPerSecond) {
    String limit =
        "tc qdisc replace dev %s root tbf rate "
            + megabitsPerSecond
            + "mbit burst 256k latency 50ms";
    host.bash(limit.formatted("eth0"));
    hub.bash(limit.formatted(ports.get(host)));
  }

  /** Cuts the host off without its knowing, or joins it again. */
  public void setConnected(Host host, boolean connected) {
    hub.bash("ip link set " + ports.get(host) + (connected ? " master br0" : " nomaster"));
  }

  private Host namespace(String address) {
    try {
      Process holder =
          new ProcessBuilder("unshare", "--net", "sh", "-c", "echo made; exec cat")
              .redirectErrorStream(true)
              .start();
      holders.add(holder);
      String said = holder.inputReader(UTF_8).readLine();
      checkState(
          "made".equals(said), "Cannot make a network namespace; run this as root (%s)", said);
      return new Host(address, List.of("nsenter", "--net=/proc/" + holder.pid() + "/ns/net"));
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  @Override
  public void close() {
    holders.forEach(Process::destroyForcibly);
  }
}
