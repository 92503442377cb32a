package spacefs.sim;

import java.time.Duration;
import java.util.Locale;
import spacefs.cache.CachePolicy;
import spacefs.cache.DigestKind;

/** The ways of caching that can be compared. */
public enum Policy {
  /** What a mount runs. */
  DEFAULT,
  SPACE_EXACT,
  SPACE_BLOOM,
  GLOBAL_LRU,
  N_CHANCE,
  GREEDY_DUAL,
  HINTS,
  NONE;

  /** SPACE leaves open how long an unread replica lives, here in sizes of the pool. */
  private static final double PAPER_LIFETIME_POOLS = 1.0 / 32;

  private static final Duration PAPER_GOSSIP = Duration.ofMinutes(1);

  Scheme create(Setup setup, Fabric fabric) {
    return switch (this) {
      case DEFAULT ->
          new Pooled(
              setup, fabric, CachePolicy.standard(DigestKind.BLOOM), CachePolicy.DELTA_INTERVAL);
      case SPACE_EXACT -> published(setup, fabric, DigestKind.EXACT);
      case SPACE_BLOOM -> published(setup, fabric, DigestKind.BLOOM);
      case GLOBAL_LRU -> new GlobalLru(setup, fabric);
      case N_CHANCE -> new NChance(setup, fabric);
      case GREEDY_DUAL -> new GreedyDual(setup, fabric);
      case HINTS -> new HintBased(setup, fabric);
      case NONE -> new Alone(setup, fabric);
    };
  }

  private static Scheme published(Setup setup, Fabric fabric, DigestKind digest) {
    return new Pooled(setup, fabric, CachePolicy.paper(digest, PAPER_LIFETIME_POOLS), PAPER_GOSSIP);
  }

  @Override
  public String toString() {
    return name().toLowerCase(Locale.ROOT).replace('_', '-');
  }
}
