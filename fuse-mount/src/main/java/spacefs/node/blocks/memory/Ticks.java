package spacefs.node.blocks.memory;

import java.time.Duration;
import spacefs.cache.CachePolicy;

/** Time-outs are counted in ticks, so that a pause of this process does not use them up. */
public final class Ticks {
  /** How often lagging peers are looked for, and deltas sent if there are any. */
  public static final Duration INTERVAL = CachePolicy.DELTA_INTERVAL;

  private Ticks() {}

  public static int in(Duration time) {
    return (int) time.dividedBy(INTERVAL);
  }
}
