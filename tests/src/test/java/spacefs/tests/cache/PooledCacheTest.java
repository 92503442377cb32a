package spacefs.tests.cache;

import static org.assertj.core.api.Assertions.assertThat;
import static spacefs.tests.cache.Reading.MIB;
import static spacefs.tests.cache.Reading.figure;

import com.google.gson.JsonElement;
import com.google.gson.JsonParser;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import org.junit.jupiter.api.MethodOrderer;
import org.junit.jupiter.api.Order;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.TestMethodOrder;
import spacefs.cluster.NodeProcess;
import spacefs.cluster.Shell;
import spacefs.cluster.Spacefs;

/** Four real mounts with room for all that they read. */
@TestMethodOrder(MethodOrderer.OrderAnnotation.class)
class PooledCacheTest extends FourNodes {
  PooledCacheTest() {
    super("512M");
  }

  @Test
  void aSecondNodeReadsFromTheFirst() {
    List<String> names = new ArrayList<>(reading.create("large", 4, 8 * MIB + 1));
    names.addAll(reading.create("small", 200, 20_000));

    double size = reading.read(nodes.get(0), names);
    double share = reading.read(nodes.get(1), names) / size;

    assertThat(size).isEqualTo(4 * (8 * MIB + 1) + 200 * 20_000);
    assertThat(figure("second node, share from the server", share)).isLessThan(0.05);
  }

  @Test
  void nodesThatStartTogetherGetOneCopy() {
    List<String> file = reading.create("herd", 1, 64 * MIB);

    double copies = reading.together(nodes, node -> file) / (64.0 * MIB);

    assertThat(figure("herd, copies sent", copies)).isBetween(1.0, 1.15);
  }

  @Test
  void smallFilesComeInBatchesAndOnceButOnlyWhenRead() {
    List<String> images = reading.create("images", 2000, 32 << 10);
    long before = Reading.sum(nodes, "read.server.bytes");
    reading.shell(nodes.get(0)).bash("find \"$MOUNT/images\" -size +1; ls -l \"$MOUNT/images\"");
    assertThat(Reading.sum(nodes, "read.server.bytes")).isEqualTo(before);
    long prefetched = Reading.sum(nodes, "prefetch.useful.bytes");

    double size = 2000.0 * (32 << 10);
    double copies = reading.together(nodes, node -> Reading.shuffled(images, node)) / size;

    double ahead = (Reading.sum(nodes, "prefetch.useful.bytes") - prefetched) / size / 4;
    assertThat(figure("images, copies sent", copies)).isBetween(1.0, 1.25);
    assertThat(figure("images, share prefetched", ahead)).isGreaterThan(0.5);
  }

  @Test
  void warmSpreadsOneCopyAndEvictTakesItBack() {
    List<String> names = reading.create("spread", 16, 2 * MIB);
    Path folder = nodes.get(2).mountPoint().resolve("spread");

    Spacefs.run("warm", "--cluster", folder);
    assertThat(held(folder)).containsExactly(8L * MIB, 8L * MIB, 8L * MIB, 8L * MIB);
    assertThat(reading.read(nodes.get(2), names)).isZero();
    assertThat(Spacefs.run("where", folder)).containsPattern("this node +100%").contains("25%");

    Spacefs.run("evict", "--cluster", folder);
    assertThat(held(folder)).containsOnly(0L);
  }

  @Test
  @Order(Order.DEFAULT + 1)
  void aFrozenOrDeadPeerCostsOnlyARetry() {
    List<String> first = reading.create("frozen", 1, 16 * MIB);
    List<String> second = reading.create("dead", 1, 16 * MIB);
    reading.read(nodes.get(2), first);
    reading.read(nodes.get(3), second);
    NodeProcess reader = cluster.mount("with-the-usual-patience");
    Shell.await("gossip", () -> reader.metric("gossip.peers") == 4);

    nodes.get(2).daemon().signal("STOP");
    assertThat(reading.read(reader, first)).isEqualTo(16 * MIB);
    assertThat(reader.metric("peer.lags")).isPositive();

    nodes.get(3).daemon().kill();
    assertThat(reading.read(reader, second)).isEqualTo(16 * MIB);
  }

  private static List<Long> held(Path path) {
    JsonElement report = JsonParser.parseString(Spacefs.run("where", "--json", path));
    return report.getAsJsonObject().getAsJsonArray("nodes").asList().stream()
        .map(node -> node.getAsJsonObject().get("heldBytes").getAsLong())
        .toList();
  }
}
