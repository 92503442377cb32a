package spacefs.bench;

import com.google.common.collect.ImmutableMap;
import com.google.common.util.concurrent.Uninterruptibles;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.function.Function;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import spacefs.cluster.Cluster;
import spacefs.cluster.Daemon;
import spacefs.cluster.Host;
import spacefs.cluster.Network;
import spacefs.fuse.MountTable;

/** A server host and some node hosts, on which one filesystem is mounted for one workload. */
final class Testbed implements AutoCloseable {
  final Network network = new Network();
  final Cluster cluster = new Cluster();
  final Host server = network.addHost();
  final List<Host> nodes;
  final Path export;
  final List<Path> mounts = new ArrayList<>();

  Testbed(Path export, int nodeCount) {
    this.export = export;
    nodes = Stream.generate(network::addHost).limit(nodeCount).toList();
    cluster.sandbox().failAfter(Duration.ofMinutes(30));
  }

  void shape(int megabitsPerSecond) {
    network.shape(server, megabitsPerSecond);
    nodes.forEach(node -> network.shape(node, megabitsPerSecond));
  }

  @CanIgnoreReturnValue
  Daemon start(Host host, String name, Object... command) {
    return cluster
        .sandbox()
        .start(name, host.command(Arrays.stream(command).map(Object::toString).toList()), Map.of());
  }

  /** Starts a server program and waits until it listens. */
  void listen(String name, int port, Object... command) {
    start(server, name, command)
        .await("it listened", () -> !server.bash("ss -Hltn sport = " + port).isEmpty());
  }

  /** Runs a FUSE daemon, given the command for a mount point, and waits until it has mounted. */
  Path mount(Host host, String name, Function<Path, List<Object>> command) {
    Path mountPoint = cluster.sandbox().directory(name);
    start(host, name, command.apply(mountPoint).toArray())
        .await("it mounted", () -> MountTable.at(mountPoint).isPresent());
    return mountPoint;
  }

  void mountOnEveryNode(Function<Path, List<Object>> command) {
    nodes.forEach(node -> mounts.add(mount(node, "node" + mounts.size(), command)));
  }

  /**
   * Has each node read its list, all at once. Returns the time and how many copies the server sent.
   */
  Map<String, Double> readTogether(List<List<Sample>> lists) {
    long sentBefore = server.sentBytes();
    double seconds =
        Workload.seconds(
            () ->
                IntStream.range(0, lists.size())
                    .mapToObj(
                        i ->
                            CompletableFuture.runAsync(
                                () -> Sample.check(mounts.get(i), lists.get(i)),
                                task -> new Thread(task).start()))
                    .toList()
                    .forEach(CompletableFuture::join));
    double copies =
        (server.sentBytes() - sentBefore)
            / (double) lists.get(0).stream().mapToLong(Sample::sizeBytes).sum();
    return ImmutableMap.of(Workload.SECONDS, seconds, Workload.COPIES, copies);
  }

  /** Waits until the first node has sent next to nothing for this long. */
  void awaitQuiet(Duration quiet) {
    long before;
    do {
      before = nodes.get(0).sentBytes();
      Uninterruptibles.sleepUninterruptibly(quiet);
    } while (nodes.get(0).sentBytes() - before > 64 << 10);
  }

  @Override
  public void close() {
    try (network) {
      cluster.close();
    }
  }
}
