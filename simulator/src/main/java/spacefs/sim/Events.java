package spacefs.sim;

import static com.google.common.base.Preconditions.checkArgument;

import java.util.Comparator;
import java.util.PriorityQueue;

/** Things to do at simulated times. Those due together happen in the order they were added. */
public final class Events {
  private record Event(long nanos, long order, Runnable action) {}

  private final PriorityQueue<Event> queue =
      new PriorityQueue<>(Comparator.comparingLong(Event::nanos).thenComparingLong(Event::order));
  private long now;
  private long added;

  public long now() {
    return now;
  }

  public void at(long nanos, Runnable action) {
    checkArgument(nanos >= now, "an event in the past");
    queue.add(new Event(nanos, added++, action));
  }

  /** Runs until nothing is left to do. */
  public void run() {
    while (!queue.isEmpty()) {
      Event event = queue.remove();
      now = event.nanos;
      event.action.run();
    }
  }
}
