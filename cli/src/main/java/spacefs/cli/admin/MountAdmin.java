package spacefs.cli.admin;

import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import spacefs.cli.control.ControlServer;
import spacefs.core.Figures;
import spacefs.core.Threads;
import spacefs.core.UserError;
import spacefs.node.Node;
import spacefs.node.NodeHealth;

/** A mount's side of the commands in this package. */
public final class MountAdmin {
  private static final Duration SERVER_TIMEOUT = Duration.ofSeconds(3);

  private final Node node;
  private final String source;
  private final Path mountPoint;
  private final Path stateDir;
  private final String binding;
  private CompletableFuture<List<spacefs.rpc.proto.Member>> asking =
      CompletableFuture.completedFuture(List.of());

  public MountAdmin(Node node, String source, Path mountPoint, Path stateDir, String binding) {
    this.node = node;
    this.source = source;
    this.mountPoint = mountPoint;
    this.stateDir = stateDir;
    this.binding = binding;
  }

  public void register(ControlServer control) {
    long startNanos = System.nanoTime();
    node.metrics().registerGauge(Member.UPTIME, () -> (System.nanoTime() - startNanos) / 1_000_000);
    control.on(Status.COMMAND, call -> call.send(status(List.of())));
    control.on(Status.CLUSTER_COMMAND, call -> call.send(status(cluster())));
    control.on(
        EvictNodeCommand.COMMAND,
        call -> EvictNodeCommand.serve(call, status(List.of()).nodes(), this::evict));
  }

  private void evict(long id) {
    if (!node.evict(id)) {
      throw new UserError(
          "The server of that node cannot be reached from here; run this on the server.");
    }
  }

  /** Empty if a server is slow. Callers share one question, so that none pile up behind it. */
  private List<spacefs.rpc.proto.Member> cluster() {
    CompletableFuture<List<spacefs.rpc.proto.Member>> answer;
    synchronized (this) {
      if (asking.isDone()) {
        asking = CompletableFuture.supplyAsync(node::cluster, Threads.each("cluster"));
      }
      answer = asking;
    }
    return answer
        .exceptionally(failure -> List.of())
        .completeOnTimeout(List.of(), SERVER_TIMEOUT.toMillis(), TimeUnit.MILLISECONDS)
        .join();
  }

  private Status status(List<spacefs.rpc.proto.Member> cluster) {
    NodeHealth health = node.health();
    Map<String, Number> metrics = Figures.of(node.metrics());
    List<Member> members =
        (cluster.isEmpty() ? health.members() : cluster)
            .stream()
                .map(member -> Member.of(member, member.getNode() == node.id()))
                .map(member -> member.self() ? member.with(metrics) : member)
                .toList();
    return new Status(
        "mount",
        source,
        mountPoint.toString(),
        ProcessHandle.current().pid(),
        stateDir.toString(),
        binding,
        null,
        node.readOnly(),
        health.connected(),
        health.errors(),
        health.warnings(),
        members,
        metrics);
  }
}
