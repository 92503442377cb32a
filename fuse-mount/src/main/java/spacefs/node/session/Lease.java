package spacefs.node.session;

import java.time.Duration;

/**
 * For how long the node may trust its tokens. It stops a tenth early, which allows for clocks that
 * run at different rates and for the kernel's rounding of time-outs.
 */
final class Lease {
  private long trustedNanos;
  private long untilNanos;
  private boolean held;

  /** Counted from the send, so that a slow reply cannot lengthen the lease. */
  void begin(long sentAtNanos, Duration length) {
    trustedNanos = length.toNanos() - length.toNanos() / 10;
    untilNanos = sentAtNanos + trustedNanos;
    held = true;
  }

  void renewed(long sentAtNanos) {
    untilNanos = sentAtNanos + trustedNanos;
  }

  void giveUp() {
    held = false;
  }

  long remainingNanos(long nowNanos) {
    return held ? Math.max(0, untilNanos - nowNanos) : 0;
  }
}
