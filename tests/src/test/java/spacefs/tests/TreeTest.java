package spacefs.tests;

import static org.assertj.core.api.Assertions.assertThat;

import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import org.junit.jupiter.api.Test;
import spacefs.cluster.Cluster;
import spacefs.cluster.Host;
import spacefs.cluster.NodeProcess;
import spacefs.cluster.Sandbox;
import spacefs.cluster.Shell;
import spacefs.cluster.Spacefs;
import spacefs.fuse.MountTable;

/** A real tree reads the same through every node, and leaves the server about once. */
class TreeTest {
  @Test
  void theJdkIsTheSameOnEveryNodeAndBinding() {
    Path jdk = Path.of(System.getProperty("java.home"));
    try (Cluster cluster = new Cluster()) {
      cluster.serve(Host.LOCAL, jdk, "--read-only");
      List<NodeProcess> nodes = new ArrayList<>();
      for (int i = 0; i < SharedCluster.effort(3, 6); i++) {
        NodeProcess node =
            cluster.mount(
                "node" + i, "--binding", i % 2 == 0 ? "kernel" : "jnr-fuse", Cluster.PATIENT);
        new Shell()
            .with("LC_ALL", "C")
            .run(
                List.of(
                    "diff",
                    "-r",
                    "--no-dereference",
                    jdk.toString(),
                    node.mountPoint().toString()));
        nodes.add(node);
      }
      long treeBytes = nodes.get(0).metric("read.server.bytes");
      assertThat(treeBytes).isGreaterThan(50 << 20);
      assertThat(nodes.subList(1, nodes.size()))
          .allSatisfy(
              node -> assertThat(node.metric("read.server.bytes")).isLessThan(treeBytes / 20));
    }
  }

  @Test
  void theDemoShowsPeersServingAndLeavesNothingBehind() {
    try (Sandbox sandbox = new Sandbox()) {
      Path tree = sandbox.directory("tree");
      Path temp = sandbox.directory("temp");
      new Shell().with("TREE", tree).bash("head -c 20M /dev/urandom > \"$TREE/f\"");
      String said =
          new Shell()
              .with(
                  "SPACEFS_JAVA_OPTS",
                  System.getenv().getOrDefault("SPACEFS_JAVA_OPTS", "")
                      + " -Djava.io.tmpdir="
                      + temp)
              .run(Spacefs.command("demo", tree));
      assertThat(said)
          .containsPattern("node1 +\\S+ +20.0 MiB +0 B")
          .containsPattern("node3 .* MiB\n")
          .endsWith("Every byte matched.");
      assertThat(temp).isEmptyDirectory();
      assertThat(MountTable.read()).noneMatch(mount -> mount.mountPoint().startsWith(temp));
      assertThat(
              ProcessHandle.allProcesses()
                  .flatMap(process -> process.info().commandLine().stream()))
          .noneMatch(line -> line.contains(temp.toString()));
    }
  }
}
