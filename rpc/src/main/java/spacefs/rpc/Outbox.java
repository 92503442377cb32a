package spacefs.rpc;

import java.util.ArrayDeque;
import java.util.concurrent.Executor;

/**
 * What is to be sent to one node. Only a few frames are made or on their way at a time, so a slow
 * node costs little memory, blocks arrive in the order asked rather than all at the end, and an
 * urgent one can overtake.
 */
final class Outbox {

  private record Job(int frames, Executor where, Runnable work) {}

  private final int maxSending;
  private final ArrayDeque<Job> urgent = new ArrayDeque<>();
  private final ArrayDeque<Job> ordinary = new ArrayDeque<>();
  private int sending;

  Outbox(int maxSending) {
    this.maxSending = maxSending;
  }

  /** Gives the job to {@code where} in its turn, which lasts until its frames are {@link #sent}. */
  synchronized void add(boolean isUrgent, int frames, Executor where, Runnable job) {
    (isUrgent ? urgent : ordinary).add(new Job(frames, where, job));
    sent(0);
  }

  synchronized void sent(int frames) {
    sending -= frames;
    while (sending < maxSending && !(urgent.isEmpty() && ordinary.isEmpty())) {
      Job job = (urgent.isEmpty() ? ordinary : urgent).removeFirst();
      sending += job.frames;
      job.where.execute(job.work);
    }
  }
}
