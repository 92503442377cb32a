package spacefs.tests.faults;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.util.concurrent.Uninterruptibles;
import java.io.ByteArrayOutputStream;
import java.io.File;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;
import spacefs.cluster.Cluster;
import spacefs.cluster.Daemon;
import spacefs.cluster.Host;
import spacefs.cluster.Network;
import spacefs.cluster.NodeProcess;
import spacefs.cluster.Shell;
import spacefs.cluster.Spacefs;
import spacefs.log.KeptWrites;

/**
 * Kills, freezes and partitions the server and its nodes while they read and write, and checks that
 * nothing is lost, wrong or stuck. {@code -Dspacefs.faults=N} and {@code -Dspacefs.seed=S} vary it.
 */
class FaultStormTest {
  private static final int FAULTS = Integer.getInteger("spacefs.faults", 6);
  private static final long SEED = Long.getLong("spacefs.seed", 1);

  /** Of each file. Past 1,024, a file's destages overlap. */
  private static final int PAGES = Integer.getInteger("spacefs.pages", 150);

  private static final int LEASE_MILLIS = 5000;
  private static final int NODES = 3;

  private enum Kind {
    KILL,
    FREEZE,
    PARTITION
  }

  private final Random random = new Random(SEED);
  private final List<NodeProcess> nodes = new ArrayList<>();
  private final List<Host> hosts = new ArrayList<>();
  private Cluster cluster;
  private Path control;
  private Daemon workload;

  @Test
  void nothingIsLostWrongOrStuck() throws Exception {
    try (Network network = new Network();
        Cluster started = new Cluster()) {
      cluster = started;
      start(network);
      for (int fault = 0; fault < FAULTS; fault++) {
        cluster.sandbox().failAfter(Duration.ofMinutes(3));
        // Each kind comes in turn, to a node and then to the server, so a short run has them all.
        Kind kind = Kind.values()[fault % 3];
        boolean onServer = fault < 6 ? fault >= 3 : random.nextInt(3) == 0;
        int outageMillis =
            random.nextBoolean()
                ? random.nextInt(LEASE_MILLIS / 2)
                : LEASE_MILLIS + random.nextInt(1500);
        inject(kind, onServer ? NODES : random.nextInt(NODES), outageMillis);
      }
      finish();
    }
  }

  private void start(Network network) throws Exception {
    control = cluster.sandbox().directory("control");
    for (int i = 0; i <= NODES; i++) {
      hosts.add(network.addHost());
    }
    cluster.serve(hosts.get(NODES), cluster.export(), "--lease", LEASE_MILLIS + "ms");
    List<String> command =
        new ArrayList<>(
            List.of(
                "python3",
                Path.of(getClass().getResource("/faults/workload.py").toURI()).toString(),
                String.valueOf(PAGES),
                control.toString(),
                cluster.export().toString()));
    for (int i = 0; i < NODES; i++) {
      nodes.add(cluster.mount(hosts.get(i), "node" + i, "--cache-size", "32M"));
      command.add(nodes.get(i).mountPoint().toString());
      Files.writeString(control.resolve("faults." + i), "0");
      Files.writeString(control.resolve("kills." + i), "0");
    }
    workload = cluster.sandbox().start("workload", command, Map.of());
    awaitProgress("the start");
  }

  /** The victim is a node's number, or {@link #NODES} for the server. */
  private void inject(Kind kind, int victim, int outageMillis) throws IOException {
    boolean onServer = victim == NODES;
    // Only a partition of the server can cost the nodes their leases.
    List<Integer> shaken =
        !onServer
            ? List.of(victim)
            : kind == Kind.PARTITION ? IntStream.range(0, NODES).boxed().toList() : List.of();
    List<Integer> killed = kind == Kind.KILL ? shaken : List.of();
    Daemon daemon = onServer ? cluster.server() : nodes.get(victim).daemon();
    count("faults", shaken);
    count("kills", killed);
    switch (kind) {
      case KILL -> daemon.kill();
      case FREEZE -> daemon.signal("STOP");
      case PARTITION ->
          hosts
              .get(victim)
              .bash(
                  "nft 'add table inet cut; add chain inet cut in { type filter hook input priority 0; policy drop; }; add chain inet cut out { type filter hook output priority 0; policy "
                      + (random.nextBoolean() ? "drop" : "accept")
                      + "; }'");
    }
    Uninterruptibles.sleepUninterruptibly(Duration.ofMillis(outageMillis));
    switch (kind) {
      case KILL ->
          (onServer ? (Runnable) cluster::restartServer : (Runnable) nodes.get(victim)::restart)
              .run();
      case FREEZE -> daemon.signal("CONT");
      case PARTITION -> hosts.get(victim).bash("nft delete table inet cut");
    }
    count("kills", killed);
    awaitProgress(
        kind
            + " of "
            + (onServer ? "the server" : "node " + victim)
            + " for "
            + outageMillis
            + " ms");
    count("faults", shaken);
    Uninterruptibles.sleepUninterruptibly(Duration.ofMillis(random.nextInt(500)));
  }

  private void count(String what, List<Integer> ofNodes) throws IOException {
    for (int node : ofNodes) {
      Path counter = control.resolve(what + "." + node);
      replace(
          counter, String.valueOf(Integer.parseInt(Files.readString(counter)) + 1).getBytes(UTF_8));
    }
  }

  private void replace(Path file, byte[] content) throws IOException {
    Files.move(Files.write(control.resolve("new"), content), file, StandardCopyOption.ATOMIC_MOVE);
  }

  private void awaitProgress(String after) {
    for (int node = 0; node < NODES; node++) {
      File progress = control.resolve("progress." + node).toFile();
      long before = progress.length();
      try {
        workload.await(
            "node " + node + " went on after " + after + " (seed " + SEED + ")",
            () -> progress.length() >= before + 2);
      } catch (AssertionError | IllegalStateException e) {
        throw new AssertionError(e.getMessage() + "\n" + cluster.sandbox().logs(), e);
      }
    }
  }

  private void finish() throws IOException {
    Files.createFile(control.resolve("stop"));
    workload.awaitOutput("stopped");
    ByteArrayOutputStream keptBytes = new ByteArrayOutputStream();
    for (NodeProcess node : nodes) {
      // The first sync reports what was kept.
      new Shell().attempt(Spacefs.command("sync", node.mountPoint()));
      node.sync();
      KeptWrites kept = new KeptWrites(node.stateDir());
      for (KeptWrites.Kept each : kept.list()) {
        assertThat(each.path())
            .as("only a file that several nodes write can conflict")
            .isEqualTo("work/log");
        kept.save(each, control.resolve(each.id()));
        keptBytes.write(Files.readAllBytes(control.resolve(each.id())));
      }
    }
    replace(control.resolve("kept"), keptBytes.toByteArray());
    workload.awaitOutput("checked");
    System.out.println(FAULTS + " faults: " + workload.log().strip());
  }
}
