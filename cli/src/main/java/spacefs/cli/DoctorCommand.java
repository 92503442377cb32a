package spacefs.cli;

import com.google.common.net.HostAndPort;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.Callable;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;
import spacefs.cli.admin.Daemons;
import spacefs.cli.admin.Member;
import spacefs.cli.admin.Status;
import spacefs.cli.control.ControlClient;
import spacefs.cli.text.Json;
import spacefs.cli.text.Sizes;
import spacefs.cli.text.Table;
import spacefs.core.Threads;
import spacefs.core.UserError;
import spacefs.fuse.Fusermount;
import spacefs.rpc.ClusterKey;

@Command(
    name = "doctor",
    description =
        "Check FUSE, the key, the servers, the peers and disk space, and say how to mend each. Exits with 1 if a check fails.",
    footerHeading = "%nExamples:%n",
    footer = {
      "  spacefs doctor",
      "  spacefs doctor /data",
      "  spacefs doctor --server head     # before the first mount"
    })
final class DoctorCommand implements Callable<Integer> {
  private static final long MIN_FREE_BYTES = 256L << 20;

  private record Finding(String check, boolean ok, String detail) {}

  @Parameters(
      paramLabel = "PATH",
      arity = "0..1",
      description =
          "A mount or an export (default: all on this machine, unless --server is given).")
  private @Nullable Path path;

  @Option(
      names = "--server",
      paramLabel = "HOST[:PORT]",
      description = "Try the key on this server, without mounting it.")
  private @Nullable String server;

  @Option(names = "--key", paramLabel = "FILE", description = Places.KEY_HELP)
  private Path key = Places.key();

  @Option(names = "--json", description = "Print the findings as a JSON array.")
  private boolean json;

  private final List<Finding> findings = new ArrayList<>();

  @Override
  public Integer call() {
    List<ControlClient> daemons = server != null && path == null ? List.of() : Daemons.at(path);
    List<Status> running = new ArrayList<>();
    for (ControlClient daemon : daemons) {
      check(
          "daemon",
          () -> {
            Status status = Daemons.status(daemon);
            running.add(status);
            return "The " + status.kind() + " at " + status.at() + " answers.";
          });
    }
    if (running.isEmpty() || server != null || running.stream().anyMatch(Status::isMount)) {
      check(
          "fuse",
          () -> {
            Fusermount.checkUsable();
            return "/dev/fuse and fusermount3 can be used.";
          });
    }
    // A running daemon may have been given another key, or need none.
    if (daemons.isEmpty() || server != null || !key.equals(Places.key()) || Files.isReadable(key)) {
      check("key", () -> key + " has the fingerprint " + ClusterKey.load(key).fingerprint() + ".");
    }
    if (server != null) {
      Addresses.servers(server)
          .values()
          .forEach(address -> check("server", () -> Probe.withKey(address, key)));
    }
    running.forEach(this::examine);
    Table table = new Table();
    findings.forEach(
        finding -> table.row(finding.ok() ? "ok" : "FAILED", finding.check(), finding.detail()));
    System.out.print(json ? Json.of(findings) : table);
    return findings.stream().allMatch(Finding::ok) ? 0 : 1;
  }

  private void examine(Status status) {
    String serverHost = "localhost";
    if (status.isMount() && !status.source().startsWith("/")) {
      for (HostAndPort address : Addresses.servers(status.source()).values()) {
        serverHost = address.getHost();
        check(
            "server",
            () ->
                status.connected() ? "Connected to " + address + "." : Probe.withKey(address, key));
      }
    }
    if (!status.connected()) {
      findings.add(
          new Finding(
              "mount",
              false,
              status.at()
                  + " is not connected; mend what is named here, and if it stays so, see daemon.log in "
                  + status.stateDir()
                  + "."));
    }
    status.errors().forEach(error -> findings.add(new Finding(status.kind(), false, error)));
    status.warnings().forEach(warning -> findings.add(new Finding(status.kind(), true, warning)));
    if (status.isMount()) {
      checkPeers(status.nodes(), serverHost);
    } else if (!status.readOnly()) {
      check("disk", () -> room(Path.of(status.source())));
    }
    check("disk", () -> room(Path.of(status.stateDir())));
  }

  private void checkPeers(List<Member> nodes, String serverHost) {
    List<Member> peers =
        nodes.stream().filter(node -> !node.self() && node.peerPort() != 0).toList();
    ExecutorService probes = Executors.newFixedThreadPool(32, Threads.named("probe"));
    List<Finding> failed =
        peers.stream()
            .map(
                peer ->
                    CompletableFuture.supplyAsync(
                        () -> attempt("peer", () -> reach(peer, serverHost)), probes))
            .toList()
            .stream()
            .map(CompletableFuture::join)
            .filter(finding -> !finding.ok())
            .toList();
    probes.shutdown();
    findings.addAll(failed);
    if (failed.isEmpty()) {
      findings.add(
          new Finding(
              "peer",
              true,
              peers.isEmpty()
                  ? "There are no peers."
                  : "Reached " + peers.size() + " of " + peers.size() + "."));
    }
  }

  private static String reach(Member peer, String serverHost) {
    if (!peer.reachable()) {
      throw new UserError(
          "The server has lost "
              + peer.name()
              + "; mount it again or, if it is gone for good, run spacefs evict-node "
              + peer.id()
              + ".");
    }
    Probe.connect(
        HostAndPort.fromParts(peer.host().isEmpty() ? serverHost : peer.host(), peer.peerPort()),
        "check that "
            + peer.name()
            + " is mounted, and let the nodes reach each other on every TCP port");
    return peer.name();
  }

  private static String room(Path directory) {
    // Another user's state directory may be closed, but its parent is on the same disk as a rule.
    Path visible = directory;
    while (!Files.exists(visible) && visible.getParent() != null) {
      visible = visible.getParent();
    }
    long freeBytes = visible.toFile().getUsableSpace();
    String said = directory + " has " + Sizes.format(freeBytes) + " free";
    if (freeBytes < MIN_FREE_BYTES) {
      throw new UserError(said + "; make room there, or writes will fail.");
    }
    return said + ".";
  }

  private void check(String name, Supplier<String> test) {
    findings.add(attempt(name, test));
  }

  private static Finding attempt(String name, Supplier<String> test) {
    try {
      return new Finding(name, true, test.get());
    } catch (UserError e) {
      return new Finding(name, false, String.valueOf(e.getMessage()));
    }
  }
}
