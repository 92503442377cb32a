package spacefs.prefetch;

import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;

/**
 * Keeps an {@link Admission} policy from starving a job. Waiting raises a job's value. That alone
 * would not do, since small jobs can keep the room that a large one needs from ever being free; so
 * once the oldest job has waited long and been passed often, no other passes it.
 *
 * <p>A limit on time alone would turn a long queue, in which every job is late, into first come,
 * first served, just when the policy gains most. Not thread-safe.
 */
public final class Ageing {
  static final Duration PATIENCE = Duration.ofMinutes(5);
  static final int MAX_PASSES = 8;

  private static final Duration VALUE_STEP = Duration.ofMinutes(1);

  public record Waiting<F>(Admission.Bundle<F> bundle, long waitedNanos) {}

  private final Admission policy;

  /** How many jobs have been admitted since the last that was the oldest. */
  private long passes;

  public Ageing(Admission policy) {
    this.policy = policy;
  }

  public static double value(double value, long waitedNanos) {
    return value * (1 + (double) waitedNanos / VALUE_STEP.toNanos());
  }

  /**
   * Takes the jobs in order of arrival, each of which would fit once those running had ended.
   * Returns the positions of some that the caller must admit; it asks again until there are none.
   */
  public <F> Set<Integer> select(List<Waiting<F>> jobs, long freeBytes) {
    boolean overdue =
        passes >= MAX_PASSES && !jobs.isEmpty() && jobs.get(0).waitedNanos >= PATIENCE.toNanos();
    List<Admission.Bundle<F>> aged = new ArrayList<>();
    for (Waiting<F> job : overdue ? jobs.subList(0, 1) : jobs) {
      double value = value(job.bundle.value(), job.waitedNanos);
      aged.add(new Admission.Bundle<>(value, job.bundle.fileBytes(), job.bundle.cached()));
    }
    Set<Integer> chosen = policy.select(aged, freeBytes);
    passes = chosen.contains(0) ? 0 : passes + chosen.size();
    return chosen;
  }
}
