package spacefs.tests.cache;

import static org.assertj.core.api.Assertions.assertThat;
import static spacefs.tests.cache.Reading.MIB;

import com.google.common.collect.Lists;
import com.google.gson.JsonParser;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import spacefs.cluster.Daemon;
import spacefs.cluster.Shell;
import spacefs.cluster.Spacefs;

/** Holds the simulator against four real mounts. */
class TraceTest extends FourNodes {
  TraceTest() {
    super("16M");
  }

  @Test
  void aRecordedRunPredictsItsServerTraffic() {
    // Half as much again as the pool holds, so that the traffic depends on the policy.
    List<String> names = reading.create("shards", 48, 2 * MIB);
    Shell.await(
        "the folder to show",
        () -> nodes.stream().allMatch(node -> Files.exists(node.mountPoint().resolve("shards"))));
    List<Path> traces =
        IntStream.range(0, 4).mapToObj(i -> cluster.sandbox().path(i + ".csv")).toList();
    List<Daemon> recorders = new ArrayList<>();
    for (int i = 0; i < 4; i++) {
      List<String> command =
          Spacefs.command("trace", nodes.get(i).mountPoint(), "-o", traces.get(i));
      recorders.add(cluster.sandbox().start("trace" + i, command, Map.of()));
    }
    recorders.forEach(recorder -> recorder.awaitOutput("Recording "));

    double measured = 0;
    for (int epoch = 0; epoch < 3; epoch++) {
      List<List<String>> shares = Lists.partition(Reading.shuffled(names, epoch), 12);
      measured += reading.together(nodes, shares::get);
    }
    Shell.await(
        "every read in the traces",
        () -> traces.stream().allMatch(trace -> bytesIn(trace) >= 3 * 24 * MIB));
    recorders.forEach(Daemon::kill);

    List<Object> command = new ArrayList<>(List.of("simulate", "--json", "--cache-size", "16M"));
    command.addAll(traces);
    double predicted =
        JsonParser.parseString(Spacefs.run(command.toArray()))
            .getAsJsonArray()
            .get(0)
            .getAsJsonObject()
            .get("server_bytes")
            .getAsDouble();
    assertThat(Reading.figure("copies sent", measured / (96 * MIB))).isGreaterThan(1.5);
    assertThat(Reading.figure("predicted / measured", predicted / measured)).isBetween(0.9, 1.1);
  }

  @Test
  void aTraceOfAnIdleMountEndsAfterItsDuration() {
    Path mount = nodes.get(0).mountPoint();
    long start = System.nanoTime();

    String trace = Spacefs.run("trace", mount, "--duration", "2s");

    assertThat(Duration.ofNanos(System.nanoTime() - start)).isGreaterThan(Duration.ofSeconds(2));
    assertThat(trace).contains("time_s,node,op,").doesNotContain(",read,");
  }

  private static long bytesIn(Path trace) {
    try (Stream<String> lines = Files.lines(trace)) {
      return lines
          .filter(line -> line.matches(".*,read,([^,]*,){4}\\d+"))
          .mapToLong(line -> Long.parseLong(line.substring(line.lastIndexOf(',') + 1)))
          .sum();
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }
}
