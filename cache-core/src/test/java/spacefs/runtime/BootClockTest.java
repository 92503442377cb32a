package spacefs.runtime;

import static org.assertj.core.api.Assertions.assertThat;

import org.junit.jupiter.api.Test;

class BootClockTest {
  private static final long SECOND = 1_000_000_000;

  private long awake = 5 * SECOND;
  private long wall = 1_700_000_000 * SECOND;
  private long uptime = 9 * SECOND;
  private final BootClock clock = new BootClock(() -> awake, () -> wall, () -> uptime);

  @Test
  void goesOnThroughASuspend() {
    long before = clock.nanos();
    wall += 600 * SECOND;
    uptime += 600 * SECOND;
    assertThat(clock.nanos() - before).isEqualTo(600 * SECOND);
  }

  @Test
  void ignoresAWallClockThatIsSet() {
    long before = clock.nanos();
    for (long step : new long[] {600 * SECOND, -1200 * SECOND}) {
      wall += step;
      assertThat(clock.nanos()).isEqualTo(before);
    }
  }
}
