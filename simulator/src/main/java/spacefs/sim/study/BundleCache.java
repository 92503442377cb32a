package spacefs.sim.study;

import static com.google.common.base.Preconditions.checkState;

import java.util.ArrayList;
import java.util.HashMap;
import java.util.Iterator;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import spacefs.prefetch.Admission;
import spacefs.prefetch.Ageing;
import spacefs.sim.Events;
import spacefs.sim.Hardware;

/**
 * The multi-file caching paper's disk cache. A file that is absent (its states S0 to S2) gets space
 * when a job that needs it is admitted (S4), is pinned once it has come (S5), and is left to LRU
 * replacement after its last job (S3). A job starts when all its files have come.
 */
final class BundleCache {
  private static final double PROCESSING_BYTES_PER_SECOND = 10e6;
  private static final long LOCATING_NANOS = 1_000_000_000;

  record Job(long arrivalNanos, List<Integer> files) {}

  record Outcome(double responseSeconds, double queueLength, double longestWaitSeconds) {}

  private final Events events = new Events();
  private final Ageing admission;
  private final boolean ageing;
  private final long capacityBytes;
  private final long[] sizes;
  private final int[] pins;
  private final long[] cachedAt;

  /** The files in S3, from the least recently used. */
  private final Set<Integer> unpinned = new LinkedHashSet<>();

  private final List<Job> queue = new ArrayList<>();
  private long usedBytes;
  private long pinnedBytes;
  private long linkBusyUntil;
  private double waitedNanos;
  private long longestWaitNanos;
  private double responseNanos;

  BundleCache(Admission policy, boolean ageing, long capacityBytes, long[] sizes) {
    admission = new Ageing(policy);
    this.ageing = ageing;
    this.capacityBytes = capacityBytes;
    this.sizes = sizes;
    pins = new int[sizes.length];
    cachedAt = new long[sizes.length];
  }

  /** Runs jobs, each of which fits in the cache alone, to the end. */
  Outcome run(List<Job> jobs) {
    for (Job job : jobs) {
      events.at(
          job.arrivalNanos,
          () -> {
            queue.add(job);
            admit();
          });
    }
    events.run();
    checkState(queue.isEmpty(), "a job was never admitted");
    return new Outcome(
        responseNanos / 1e9 / jobs.size(),
        waitedNanos / (double) events.now(),
        longestWaitNanos / 1e9);
  }

  private void admit() {
    for (List<Job> chosen = choose(); !chosen.isEmpty(); chosen = choose()) {
      queue.removeAll(chosen);
      // Pinned first, so that no file of this batch is replaced by another.
      List<Integer> absent = new ArrayList<>();
      chosen.forEach(job -> job.files.forEach(file -> pin(file, absent)));
      absent.forEach(this::load);
      chosen.forEach(this::process);
    }
  }

  private List<Job> choose() {
    List<Ageing.Waiting<Integer>> waiting =
        queue.stream()
            .map(
                job ->
                    new Ageing.Waiting<>(bundle(job), ageing ? events.now() - job.arrivalNanos : 0))
            .toList();
    return admission.select(waiting, capacityBytes - pinnedBytes).stream().map(queue::get).toList();
  }

  private Admission.Bundle<Integer> bundle(Job job) {
    Map<Integer, Long> needed = new HashMap<>();
    job.files.stream()
        .filter(file -> pins[file] == 0)
        .forEach(file -> needed.put(file, sizes[file]));
    return new Admission.Bundle<>(1, needed, unpinned);
  }

  private void pin(int file, List<Integer> absent) {
    if (pins[file]++ == 0) {
      pinnedBytes += sizes[file];
      if (!unpinned.remove(file)) {
        absent.add(file);
      }
    }
  }

  private void load(int file) {
    usedBytes += sizes[file];
    for (Iterator<Integer> oldest = unpinned.iterator();
        usedBytes > capacityBytes;
        oldest.remove()) {
      usedBytes -= sizes[oldest.next()];
    }
    long transferNanos = (long) (sizes[file] * 1e9 / Hardware.GIGABIT);
    linkBusyUntil = Math.max(linkBusyUntil, events.now() + LOCATING_NANOS) + transferNanos;
    cachedAt[file] = linkBusyUntil;
  }

  private void process(Job job) {
    waitedNanos += (double) (events.now() - job.arrivalNanos);
    longestWaitNanos = Math.max(longestWaitNanos, events.now() - job.arrivalNanos);
    long start =
        job.files.stream().mapToLong(file -> cachedAt[file]).reduce(events.now(), Math::max);
    long end = start;
    for (int file : job.files) {
      long done = start + (long) (sizes[file] * 1e9 / PROCESSING_BYTES_PER_SECOND);
      end = Math.max(end, done);
      events.at(done, () -> unpin(file));
    }
    responseNanos += (double) (end - job.arrivalNanos);
    events.at(end, this::admit);
  }

  private void unpin(int file) {
    if (--pins[file] == 0) {
      pinnedBytes -= sizes[file];
      unpinned.add(file);
    }
  }
}
