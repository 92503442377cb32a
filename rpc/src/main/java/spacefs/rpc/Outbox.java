package spacefs.rpc;

import java.util.ArrayDeque;
import java.util.concurrent.Executor;

/**
 * What is to be sent to one node. Only a few frames are made or on their way at a time, so a slow
 * node costs little memory, blocks arrive in the order asked rather than all at the end, and an
 * urgent one can overtake.
 */
final class Outbox {
  private final Executor pool;
  private final int maxSending;
  private final ArrayDeque<Runnable> urgent = new ArrayDeque<>();
  private final ArrayDeque<Runnable> ordinary = new ArrayDeque<>();
  private int sending;

  Outbox(Executor pool, int maxSending) {
    this.pool = pool;
    this.maxSending = maxSending;
  }

  /** Runs the job in its turn, which lasts until a call of {@link #sent}. */
  synchronized void add(boolean isUrgent, Runnable job) {
    (isUrgent ? urgent : ordinary).add(job);
    sent(0);
  }

  synchronized void sent(int frames) {
    sending -= frames;
    while (sending < maxSending && !(urgent.isEmpty() && ordinary.isEmpty())) {
      sending++;
      pool.execute((urgent.isEmpty() ? ordinary : urgent).removeFirst());
    }
  }
}
