package spacefs.cache;

/**
 * SPACE's clock. It counts pages read, at the rate of the busiest peer, and a block remembers the
 * tick of its last use, so nothing is decremented.
 */
final class Clock {
  private final CachePolicy policy;
  private long tick;
  private long readTicks;
  private long replicaLife;

  Clock(CachePolicy policy, long poolBytes) {
    this.policy = policy;
    resize(poolBytes);
  }

  void resize(long poolBytes) {
    replicaLife = (long) Math.ceil(policy.lifetimePools() * poolBytes / Arena.PAGE_BYTES);
  }

  void read(int bytes) {
    int ticks = Arena.chargeFor(bytes) / Arena.PAGE_BYTES;
    tick += ticks;
    readTicks += ticks;
  }

  /** Stands for the paper's dummy reads. */
  void advanceTo(long laterTick) {
    tick = laterTick;
  }

  long tick() {
    return tick;
  }

  long readTicks() {
    return readTicks;
  }

  boolean isDead(long usedAtTick, boolean original) {
    return tick - usedAtTick > life(original);
  }

  /** Equation 2 as the paper's text has it: higher for an original and for a fresher block. */
  double utility(long usedAtTick, boolean original) {
    double life = life(original);
    double left = Math.max(0, life - (tick - usedAtTick));
    return life * Math.min(1, Math.log1p(left) / Math.log1p(life));
  }

  private double life(boolean original) {
    return original ? policy.gamma() * replicaLife : replicaLife;
  }
}
