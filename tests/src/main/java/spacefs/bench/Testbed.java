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
import java.util.function.IntFunction;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import spacefs.cluster.Cluster;
import spacefs.cluster.Daemon;
import spacefs.cluster.Host;
import spacefs.cluster.Network;
import spacefs.cluster.Spacefs;
import spacefs.fuse.MountTable;

/** A server host and some node hosts, on which one filesystem is mounted for one workload. */
final class Testbed implements AutoCloseable {
  final Network network = new Network();
  final Cluster cluster = new Cluster();
  final Host server = network.addHost();
  final List<Host> nodes;
  final Contender contender;
  final Footprint footprint = new Footprint();
  final Path export;
  final List<Path> mounts = new ArrayList<>();
  final List<Daemon> serverDaemons = new ArrayList<>();

  /** Shows what the server has stored, without going through any node. */
  Path store;

  Testbed(Contender contender, Path export, int nodeCount) {
    this.contender = contender;
    this.export = export;
    store = export;
    nodes = Stream.generate(network::addHost).limit(nodeCount).toList();
    cluster.sandbox().failAfter(Duration.ofMinutes(10));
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
    Daemon daemon = start(server, name, command);
    serverDaemons.add(daemon);
    daemon.await("it listened", () -> !server.bash("ss -Hltn sport = " + port).isEmpty());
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

  /** Has each node read its list, all at once, and returns the figures of {@link #time}. */
  Map<String, Double> readTogether(List<List<Sample>> lists) {
    return time(
        lists.get(0).stream().mapToLong(Sample::sizeBytes).sum(),
        () ->
            together(
                lists.size(),
                i -> {
                  Sample.check(mounts.get(i), lists.get(i));
                  return i;
                }));
  }

  /**
   * Returns how long the work took, how many copies of its data the server sent, and how busy the
   * machine was, which shows whether links or processors were the limit.
   */
  Map<String, Double> time(long dataBytes, Runnable work) {
    long sentBefore = server.sentBytes();
    Ticks before = Ticks.now();
    double seconds = Workload.seconds(work);
    double busy = Ticks.now().busyShareSince(before);
    double copies = (server.sentBytes() - sentBefore) / (double) dataBytes;
    return ImmutableMap.of(Workload.SECONDS, seconds, Workload.COPIES, copies, Workload.BUSY, busy);
  }

  /** Returns how long the work took, and the processor time that the daemons spent on it. */
  Map<String, Double> cost(Runnable work) {
    List<Daemon> nodeDaemons =
        IntStream.range(0, mounts.size())
            .mapToObj(i -> cluster.sandbox().daemon("node" + i))
            .toList();
    double nodesBefore = processorSeconds(nodeDaemons);
    double serverBefore = processorSeconds(serverDaemons);
    return ImmutableMap.of(
        Workload.SECONDS, Workload.seconds(work),
        Workload.NODE_CPU, processorSeconds(nodeDaemons) - nodesBefore,
        Workload.SERVER_CPU, processorSeconds(serverDaemons) - serverBefore);
  }

  private static double processorSeconds(List<Daemon> daemons) {
    return daemons.stream().mapToLong(daemon -> daemon.cpuTime().toMillis()).sum() / 1e3;
  }

  /**
   * Waits until the server has what the nodes have logged. Only spacefs holds writes past close.
   */
  void drain() {
    if (contender.isSpacefs()) {
      together(mounts.size(), i -> Spacefs.run("sync", mounts.get(i)));
    }
  }

  /** Runs the tasks at once, each on a thread of its own, and waits for all even if one fails. */
  @CanIgnoreReturnValue
  static <T> List<T> together(int count, IntFunction<T> task) {
    List<CompletableFuture<T>> tasks =
        IntStream.range(0, count)
            .mapToObj(
                i ->
                    CompletableFuture.supplyAsync(
                        () -> task.apply(i), work -> new Thread(work).start()))
            .toList();
    CompletableFuture.allOf(tasks.toArray(CompletableFuture<?>[]::new)).join();
    return tasks.stream().map(CompletableFuture::join).toList();
  }

  /** Says whether the first node, within the limit, has sent next to nothing for a while. */
  boolean awaitQuiet(Duration limit) {
    long quietSeconds = 0;
    for (long second = 0; second < limit.toSeconds(); second++) {
      long before = nodes.get(0).sentBytes();
      Uninterruptibles.sleepUninterruptibly(Duration.ofSeconds(1));
      quietSeconds = nodes.get(0).sentBytes() - before > 64 << 10 ? 0 : quietSeconds + 1;
      if (quietSeconds >= contender.writeDelay().toSeconds()) {
        return true;
      }
    }
    return false;
  }

  @Override
  public void close() {
    try (network) {
      cluster.close();
    }
  }
}
