package spacefs.tests.cache;

import static org.assertj.core.api.Assertions.assertThat;
import static spacefs.tests.cache.Reading.MIB;
import static spacefs.tests.cache.Reading.figure;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import spacefs.cluster.Cluster;
import spacefs.cluster.NodeProcess;
import spacefs.cluster.Shell;

/** The disk tier under a real mount whose memory holds half of the data. */
class DiskCacheTest {
  private static final double SIZE = 32.0 * MIB;

  private final Cluster cluster = new Cluster();
  private final Reading reading = new Reading(cluster);
  private final Path disk = cluster.sandbox().directory("disk");
  private List<String> names;

  @BeforeEach
  void start() {
    names = reading.create("data", 8, 4 * MIB);
    cluster.serve();
  }

  @AfterEach
  void stop() {
    cluster.close();
  }

  @Test
  void isWarmAfterARestartServesPeersAndNeverServesOldBytes() throws IOException {
    Path changing = Files.writeString(cluster.export().resolve("changing"), "before");
    NodeProcess node = mount();
    reading.read(node, names);
    reading.read(node, List.of("changing"));
    unmountOnceWritten(node);
    Files.writeString(changing, "after!");
    cluster.restartServer();
    node.restart();

    NodeProcess peer = cluster.mount("peer", Cluster.PATIENT);
    Shell.await("gossip", () -> peer.metric("gossip.peers") == 1);
    assertThat(reading.read(peer, names.subList(0, 4))).isZero();
    double share = reading.read(node, names) / SIZE;

    assertThat(figure("after a restart, share from the server", share)).isLessThan(0.01);
    assertThat(node.metric("disk.read.bytes")).isPositive();
    assertThat(node.mountPoint().resolve("changing")).hasContent("after!");
  }

  @Test
  void flippedBitsAndAVanishedDirectoryCostOnlyFetches() {
    NodeProcess node = mount();
    reading.read(node, names);
    unmountOnceWritten(node);
    Shell shell = new Shell().with("DISK", disk);
    shell.bash(
        "for f in \"$DISK\"/*.blocks; do printf damage | dd of=\"$f\" bs=1 seek=999 conv=notrunc; done");
    node.restart();

    assertThat(reading.read(node, names) / SIZE).isStrictlyBetween(0.0, 0.5);
    assertThat(node.daemon().log()).contains("costs speed only");
    assertThat(node.metric("disk.errors")).isPositive();

    shell.bash("mv \"$DISK\" \"$DISK.gone\"; touch \"$DISK\"");
    assertThat(reading.read(node, names)).isPositive();
    node.restart();
    assertThat(reading.read(node, names)).isGreaterThanOrEqualTo((long) SIZE);
  }

  @Test
  void aSmallDiskCostsOnlyFetchesAndKeepsRoomForOthers() {
    new Shell().with("DISK", disk).bash("mount -t tmpfs -o size=12m full \"$DISK\"");
    NodeProcess node = mount();

    reading.read(node, names);
    reading.read(node, names);

    Shell.await("the disk tier's writes", () -> node.metric("disk.used.bytes") > 4 * MIB);
    assertThat(disk.toFile().getUsableSpace()).isGreaterThan(2 * MIB);
  }

  /** An unmount waits only briefly for the disk tier. */
  private static void unmountOnceWritten(NodeProcess node) {
    Shell.await("the disk tier's writes", () -> node.metric("disk.used.bytes") >= SIZE);
    node.unmount();
  }

  private NodeProcess mount() {
    return cluster.mount(
        "node", "--cache-size", "16M", "--disk-cache", "64M", "--disk-cache-dir", disk.toString());
  }
}
