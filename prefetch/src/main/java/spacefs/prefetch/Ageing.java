package spacefs.prefetch;

import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;

/**
 * Keeps an {@link Admission} policy from starving a job. Waiting doubles a job's value each minute.
 * That alone would not do, since small jobs can keep the room that a large one needs from ever
 * being free; so once the oldest job is overdue, no other passes it.
 */
public final class Ageing {
  public static final Duration OVERDUE = Duration.ofMinutes(5);

  private static final Duration DOUBLING = Duration.ofMinutes(1);
  private static final int MAX_DOUBLINGS = 30;

  public record Waiting<F>(Admission.Bundle<F> bundle, long waitedNanos) {
    public boolean isOverdue() {
      return waitedNanos >= OVERDUE.toNanos();
    }
  }

  private Ageing() {}

  public static double value(double value, long waitedNanos) {
    return value * Math.pow(2, Math.min(MAX_DOUBLINGS, (double) waitedNanos / DOUBLING.toNanos()));
  }

  /**
   * Takes the jobs in order of arrival, each of which would fit once those running had ended.
   * Returns the positions of some to admit; the caller asks again until there are none.
   */
  public static <F> Set<Integer> select(Admission policy, List<Waiting<F>> jobs, long freeBytes) {
    int eligible = !jobs.isEmpty() && jobs.get(0).isOverdue() ? 1 : jobs.size();
    List<Admission.Bundle<F>> aged = new ArrayList<>();
    for (Waiting<F> job : jobs.subList(0, eligible)) {
      double value = value(job.bundle.value(), job.waitedNanos);
      aged.add(new Admission.Bundle<>(value, job.bundle.fileBytes(), job.bundle.cached()));
    }
    return policy.select(aged, freeBytes);
  }
}
