package spacefs.rpc;

import java.util.ArrayDeque;
import java.util.concurrent.Executor;

/**
 * What is to be sent to one node. Only a few frames are made or on their way at a time, so a slow
 * node costs little memory, blocks arrive in the order asked rather than all at the end, and an
 * urgent one can overtake.
 */
final class Outbox {

  private final int maxSending;
  private final ArrayDeque<Runnable> urgent = new ArrayDeque<>();
  private final ArrayDeque<Runnable> ordinary = new ArrayDeque<>();
  private int sending;

  Outbox(int maxSending) {
    this.maxSending = maxSending;
  }

  /** Gives the job to {@code where} in its turn, which lasts until a call of {@link #sent}. */
  synchronized void add(boolean isUrgent, Executor where, Runnable job) {
    (isUrgent ? urgent : ordinary).add(() -> where.execute(job));
    sent(0);
  }

  synchronized void sent(int frames) {
    sending -= frames;
    while (sending < maxSending && !(urgent.isEmpty() && ordinary.isEmpty())) {
      sending++;
      (urgent.isEmpty() ? ordinary : urgent).removeFirst().run();
    }
  }
}
