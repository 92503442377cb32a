package spacefs.prefetch;

import static com.google.common.base.Preconditions.checkArgument;

import java.util.List;
import java.util.Map;
import java.util.Set;

/**
 * Chooses which waiting jobs get their files cached now (Otoo, Rotem and Seshadri, "Efficient
 * Algorithms for Multi-File Caching"). A file that several jobs share is charged once.
 */
public sealed interface Admission {
  Admission GRV = new Grv(0);
  Admission FCFS = new Fcfs();

  /**
   * The most that a node accepts for the k of GRV-k, whose cost grows as the queue to that power.
   */
  int MAX_K = 3;

  /**
   * A job's files.
   *
   * @param fileBytes the size of each file that is not pinned already
   * @param cached those of them that are in the cache: they need room, but cost nothing to load
   */
  record Bundle<F>(double value, Map<F, Long> fileBytes, Set<F> cached) {}

  /** Takes the bundles in order of arrival, and returns the positions of those to admit. */
  <F> Set<Integer> select(List<Bundle<F>> waiting, long freeBytes);

  /** First come, first served: nobody passes a job that does not fit. */
  record Fcfs() implements Admission {
    @Override
    public <F> Set<Integer> select(List<Bundle<F>> waiting, long freeBytes) {
      Packing packing = Packing.of(waiting, freeBytes);
      int next = 0;
      while (next < waiting.size() && packing.add(next)) {
        next++;
      }
      return packing.chosen();
    }

    @Override
    public String toString() {
      return "fcfs";
    }
  }

  /**
   * Greedy request value: bundles by their value per byte, with a shared file's size divided among
   * its users. It tries every start of up to {@code k} bundles and keeps the best outcome.
   */
  record Grv(int k) implements Admission {
    /** Starts are drawn from this many of the oldest bundles, halved k times. */
    private static final int MAX_STARTERS = 256;

    public Grv {
      checkArgument(k >= 0 && k <= MAX_K);
    }

    @Override
    public <F> Set<Integer> select(List<Bundle<F>> waiting, long freeBytes) {
      return best(Packing.of(waiting, freeBytes), 0, k).chosen();
    }

    private Packing best(Packing start, int from, int picksLeft) {
      Packing best = start.completedGreedily();
      int candidates = Math.min(start.bundleCount(), MAX_STARTERS >> k);
      for (int i = from; picksLeft > 0 && i < candidates; i++) {
        Packing longer = start.copy();
        if (longer.add(i)) {
          best = best.orBetter(best(longer, i + 1, picksLeft - 1));
        }
      }
      return best;
    }

    @Override
    public String toString() {
      return k == 0 ? "grv" : "grv-" + k;
    }
  }
}
