package spacefs.node;

import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.slf4j.LoggerFactory;

/**
 * The shipped node and server under late messages, broken connections, partitions, crashes, freezes
 * and drifting clocks. {@code -Dspacefs.seeds=N} runs more seeds, and {@code -Dspacefs.firstSeed=S}
 * starts at one.
 */
class ProtocolSimulationTest {
  private static final long FIRST_SEED = Long.getLong("spacefs.firstSeed", 1);
  private static final long SEEDS = Long.getLong("spacefs.seeds", 60);

  /** A node leaves some room on the disk of its log, and writes through the server without it. */
  private static final long ROOM_BYTES = 1 << 30;

  private final ch.qos.logback.classic.Logger logs =
      (ch.qos.logback.classic.Logger) LoggerFactory.getLogger("spacefs");

  @BeforeEach
  void silenceTheDaemons() {
    logs.setLevel(ch.qos.logback.classic.Level.OFF);
  }

  @AfterEach
  void letThemSpeak() {
    logs.setLevel(null);
  }

  @Test
  void thePromisesHold() throws IOException {
    long calls = 0;
    long lapses = 0;
    long kept = 0;
    long logged = 0;
    long refused = 0;
    for (long seed = FIRST_SEED; seed < FIRST_SEED + SEEDS; seed++) {
      SimCluster.Tally tally = run(seed);
      calls += tally.calls();
      lapses += tally.lapses();
      kept += tally.keptFiles();
      logged += tally.loggedChanges();
      refused += tally.refusedChanges();
    }
    System.out.printf(
        "%d seeds: %d calls, %d lapsed leases, %d files with kept writes, %d logged changes, %d names with kept changes%n",
        SEEDS, calls, lapses, kept, logged, refused);
    if (SEEDS >= 60) {
      assertThat(List.of(calls, lapses, kept, logged, refused)).allMatch(count -> count > 0);
    }
  }

  @Test
  void aSeedAlwaysGivesTheSameRun() throws IOException {
    for (long seed = 1; seed <= 3; seed++) {
      assertThat(run(seed)).isEqualTo(run(seed));
    }
  }

  private static SimCluster.Tally run(long seed) throws IOException {
    Path memory = Path.of("/dev/shm");
    Path parent =
        memory.toFile().getUsableSpace() > ROOM_BYTES
            ? memory
            : Path.of(System.getProperty("java.io.tmpdir"));
    try (SimCluster cluster =
        new SimCluster(seed, Files.createTempDirectory(parent, "spacefs-simulation"))) {
      return cluster.run();
    } catch (AssertionError | RuntimeException e) {
      throw new AssertionError("Seed " + seed + ": " + e.getMessage(), e);
    }
  }
}
