package spacefs.node;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import java.util.List;
import java.util.stream.LongStream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;

/**
 * Tokens, leases and the log under lost, late and repeated messages, crashes, freezes and drifting
 * clocks. {@code -Dspacefs.seeds=N} runs more seeds, and {@code -Dspacefs.firstSeed=S} starts at
 * one.
 */
class ProtocolSimulationTest {
  private static final long FIRST_SEED = Long.getLong("spacefs.firstSeed", 1);
  private static final long SEEDS = Long.getLong("spacefs.seeds", 100);

  @Test
  void thePromisesHold() {
    long reads = 0;
    long replays = 0;
    long keeps = 0;
    for (long seed = FIRST_SEED; seed < FIRST_SEED + SEEDS; seed++) {
      SimWorld world = new SimWorld(seed, SimWorld.Bug.NONE);
      try {
        world.run();
      } catch (AssertionError | RuntimeException e) {
        throw new AssertionError("Seed " + seed + ": " + e.getMessage(), e);
      }
      reads += world.oracle.reads;
      replays += world.oracle.replays;
      keeps += world.oracle.keeps;
    }
    System.out.printf(
        "%d seeds: %d reads checked, %d logs replayed after a fence, %d kept%n",
        SEEDS, reads, replays, keeps);
    if (SEEDS >= 100) {
      assertThat(List.of(reads, replays, keeps)).allMatch(count -> count > 0);
    }
  }

  @ParameterizedTest
  @EnumSource(mode = EnumSource.Mode.EXCLUDE, names = "NONE")
  void aPlantedBugIsCaught(SimWorld.Bug bug) {
    assertThatThrownBy(
            () -> LongStream.rangeClosed(1, 500).forEach(seed -> new SimWorld(seed, bug).run()))
        .isInstanceOf(AssertionError.class)
        .hasMessageMatching("(?s)Broken at.*|.*without its token.*");
  }
}
