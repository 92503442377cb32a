package spacefs.node.blocks.admin;

import static com.google.common.base.Preconditions.checkArgument;
import static com.google.common.base.Preconditions.checkState;

import com.google.common.collect.Sets;
import com.google.protobuf.ByteString;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Collection;
import java.util.HashMap;
import java.util.HashSet;
import java.util.IdentityHashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.TimeUnit;
import java.util.function.LongConsumer;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;
import spacefs.core.FileView;
import spacefs.core.UserError;
import spacefs.node.blocks.CacheConfig;
import spacefs.node.blocks.memory.CacheMetrics;
import spacefs.prefetch.Admission;
import spacefs.prefetch.Ageing;

/**
 * Shares the memory that can be pinned among users' pins and jobs' bundles. A job waits until the
 * {@link Admission} policy finds room for all its files, and holds them until it is closed.
 */
public final class BundleQueue {
  public static final int MAX_JOBS = 256;
  private static final int MAX_FILES = 1_000_000;

  /**
   * A parallel job's tasks come one by one, and those that run may wait for the rest. So for this
   * long after an admission, the same user's jobs that need no more room do not queue.
   */
  private static final Duration GATHERING = Duration.ofMinutes(1);

  /** What a job is doing or waiting for. */
  public enum State {
    /** Running jobs hold the room that it needs. */
    WAITING_FOR_ROOM,
    /** It would fit, but an earlier job goes first. */
    WAITING_ITS_TURN,
    /** It cannot fit until somebody unpins files. */
    WAITING_FOR_UNPIN,
    LOADING,
    RUNNING
  }

  /**
   * A job at one moment.
   *
   * @param value its value, as raised by waiting
   * @param bytes the memory that its files take
   * @param neededBytes how much of that is not pinned already
   * @param freeBytes how much more can be pinned now
   */
  public record Status(
      long id,
      int uid,
      String label,
      State state,
      double value,
      long bytes,
      long neededBytes,
      long freeBytes,
      long ageSeconds) {
    public Status withoutLabel() {
      return new Status(id, uid, "", state, value, bytes, neededBytes, freeBytes, ageSeconds);
    }
  }

  /** A place in the queue, and then a hold on the files. */
  public final class Job implements AutoCloseable {
    private final long id = ++lastId;
    private final long arrivedNanos = System.nanoTime();

    private final int uid;
    private final String label;
    private final double value;

    /** Jobs with the same files share one map. */
    private volatile Map<Pins.Version, FileView> files;

    private volatile CountDownLatch admitted = new CountDownLatch(1);
    private long admittedNanos;

    /** Whether the policy admitted it, so that others may join it. */
    private boolean leads;

    private volatile boolean loaded;

    private Job(int uid, String label, double value, Map<Pins.Version, FileView> files) {
      this.uid = uid;
      this.label = label;
      this.value = value;
      this.files = files;
    }

    public boolean awaitAdmission(Duration timeout) throws InterruptedException {
      return admitted.await(timeout.toNanos(), TimeUnit.NANOSECONDS);
    }

    /**
     * Takes the files as they are now. The job keeps its place and age, and waits again if they no
     * longer fit.
     */
    public void update(Collection<FileView> views) throws DoesNotFit {
      synchronized (BundleQueue.this) {
        Map<Pins.Version, FileView> old = files;
        files = acceptable(views, this);
        if (files.keySet().equals(old.keySet())) {
          files = old;
          return;
        } else if (isAdmitted()) {
          // The new holds first, so that what is the same stays in memory.
          files.values().forEach(pins::hold);
          old.values().forEach(pins::release);
          if (freeBytes() < 0) {
            files.values().forEach(pins::release);
            admitted = new CountDownLatch(1);
          } else {
            // Its other tasks may have had to wait again.
            leads = true;
            admittedNanos = System.nanoTime();
          }
        }
        schedule();
      }
    }

    /** Once admitted: returns when all the files are in memory and pinned. */
    public void load(LongConsumer progress) throws InterruptedException {
      checkState(isAdmitted());
      pins.load(files.values(), progress);
      loaded = true;
    }

    public Status status() {
      synchronized (BundleQueue.this) {
        long needed = bytesOf(files.keySet(), pins::isHeld);
        long now = System.nanoTime();
        return new Status(
            id,
            uid,
            label,
            state(needed),
            Ageing.value(value, (isAdmitted() ? admittedNanos : now) - arrivedNanos),
            bytesOf(files.keySet(), version -> false),
            needed,
            freeBytes(),
            TimeUnit.NANOSECONDS.toSeconds(now - arrivedNanos));
      }
    }

    @Override
    public void close() {
      synchronized (BundleQueue.this) {
        if (jobs.remove(this) && isAdmitted()) {
          files.values().forEach(pins::release);
        }
        schedule();
      }
    }

    private State state(long neededBytes) {
      if (isAdmitted()) {
        return loaded ? State.RUNNING : State.LOADING;
      }
      if (!canEverFit(standing.bytes())) {
        return State.WAITING_FOR_UNPIN;
      }
      return neededBytes > freeBytes() ? State.WAITING_FOR_ROOM : State.WAITING_ITS_TURN;
    }

    private boolean isAdmitted() {
      return admitted.getCount() == 0;
    }

    private boolean canEverFit(long standingBytes) {
      return bytesOf(files.keySet(), standing::contains) <= pinnableBytes - standingBytes;
    }

    private Admission.Bundle<Pins.Version> asBundle() {
      Map<Pins.Version, Long> bytes = new HashMap<>();
      Set<Pins.Version> cached = new HashSet<>();
      files.forEach(
          (version, view) -> {
            if (!pins.isHeld(version)) {
              bytes.put(version, version.chargeBytes());
              if (pins.seemsCached(view)) {
                cached.add(version);
              }
            }
          });
      return new Admission.Bundle<>(value, bytes, cached);
    }

    private boolean mayJoin(Job other) {
      return other.leads
          && other.isAdmitted()
          && other.uid == uid
          && System.nanoTime() - other.admittedNanos < GATHERING.toNanos();
    }

    private void admit(boolean byPolicy) {
      leads = byPolicy;
      files.values().forEach(pins::hold);
      admittedNanos = System.nanoTime();
      admitted.countDown();
    }
  }

  private long pinnableBytes;
  private final Ageing admission;
  private final Pins pins;
  private final StandingPins standing;
  private final List<Job> jobs = new ArrayList<>();
  private long lastId;

  // Not under the lock, which can be held for long: the lease's renewal reads them.
  private volatile int waitingCount;
  private volatile int admittedCount;

  public BundleQueue(CacheConfig config, Pins pins, CacheMetrics metrics) {
    this.pins = pins;
    pinnableBytes = config.pinnableBytes();
    admission = new Ageing(config.admission());
    standing = new StandingPins(pins);
    metrics.gauge("cache.pinned.bytes", pins::reservedBytes);
    metrics.gauge("bundles.waiting", () -> waitingCount);
    metrics.gauge("bundles.admitted", () -> admittedCount);
  }

  /** Queues a job, which the caller must close. {@code value} is positive. */
  public synchronized Job submit(int uid, String label, double value, Collection<FileView> views)
      throws DoesNotFit {
    checkArgument(value > 0 && Double.isFinite(value));
    Map<Pins.Version, FileView> files = acceptable(views, null);
    if (jobs.size() >= MAX_JOBS) {
      throw new UserError(
          "This node already has "
              + MAX_JOBS
              + " jobs in its queue; try again when some have ended.");
    }
    Job job = new Job(uid, label, value, files);
    jobs.add(job);
    schedule();
    return job;
  }

  /** The jobs, in order of arrival. */
  public synchronized List<Status> list() {
    return jobs.stream().map(Job::status).toList();
  }

  /**
   * Caches the files and keeps them until {@link #unpin}. If that fails, it pins none anew, and
   * earlier versions stay pinned unless their room was needed. The user's pins of files that have
   * gone from under the {@code roots} end.
   */
  public void pin(
      int uid, Set<ByteString> roots, Map<ByteString, FileView> byPath, LongConsumer progress)
      throws DoesNotFit, InterruptedException {
    Map<Pins.Version, FileView> files = distinct(byPath.values());
    synchronized (this) {
      standing.removeGone(uid, roots, byPath.keySet());
      long needed = bytesOf(files.keySet(), pins::isHeld);
      if (needed > freeBytes()) {
        Map<ByteString, Pins.Version> outdated = standing.pinnedAlone(uid, byPath.keySet());
        outdated.values().removeIf(files::containsKey);
        long room = freeBytes() + bytesOf(Set.copyOf(outdated.values()), version -> false);
        if (needed > room) {
          schedule();
          throw new DoesNotFit(needed, room);
        }
        outdated.keySet().forEach(path -> standing.remove(uid, path));
      }
      files.values().forEach(pins::hold);
    }
    try {
      pins.load(files.values(), progress);
      synchronized (this) {
        byPath.forEach((path, file) -> standing.put(uid, path, file));
      }
    } finally {
      synchronized (this) {
        files.values().forEach(pins::release);
        schedule();
      }
    }
  }

  /** Undoes this user's pins at or under the paths, or everyone's for root. Returns their files. */
  public synchronized List<FileView> unpin(int uid, Set<ByteString> paths) {
    List<FileView> files = standing.removeUnder(uid, paths);
    schedule();
    return files;
  }

  /** Those of the paths to which files that this user has pinned can only have been moved. */
  public synchronized Set<ByteString> withoutPins(int uid, Set<ByteString> paths) {
    return standing.withoutPins(uid, paths);
  }

  /** Undoes pins of these files under any path, as after a rename. */
  public synchronized List<FileView> unpinMoved(int uid, Collection<FileView> moved) {
    List<FileView> files = standing.removeFiles(uid, moved);
    schedule();
    return files;
  }

  /** Refuses a limit below what is pinned, or below what a waiting job needs. */
  public synchronized void limitTo(long bytes) throws DoesNotFit {
    long needed = pins.reservedBytes();
    for (Job job : jobs) {
      needed = Math.max(needed, bytesOf(job.files.keySet(), version -> false));
    }
    if (needed > bytes) {
      throw new DoesNotFit(needed, bytes);
    }
    pinnableBytes = bytes;
    schedule();
  }

  /** The files for a new job, or in place of those that {@code asking} has. */
  private Map<Pins.Version, FileView> acceptable(Collection<FileView> views, @Nullable Job asking)
      throws DoesNotFit {
    Map<Pins.Version, FileView> files = distinct(views);
    long bytes = bytesOf(files.keySet(), version -> false);
    if (bytes > pinnableBytes) {
      throw new DoesNotFit(bytes, pinnableBytes);
    }
    Set<Map<Pins.Version, FileView>> others = Sets.newIdentityHashSet();
    jobs.stream().filter(job -> job != asking).forEach(job -> others.add(job.files));
    for (Map<Pins.Version, FileView> other : others) {
      if (other.keySet().equals(files.keySet())) {
        return other;
      }
    }
    if (files.size() + others.stream().mapToInt(Map::size).sum() > MAX_FILES) {
      throw new UserError(
          "This node's jobs would name over "
              + MAX_FILES
              + " files; try again when some have ended.");
    }
    return files;
  }

  private void schedule() {
    long standingBytes = standing.bytes();
    do {
      for (Job job : jobs) {
        if (!job.isAdmitted()
            && jobs.stream().anyMatch(job::mayJoin)
            && job.files.keySet().stream().allMatch(pins::isHeld)) {
          job.admit(false);
        }
      }
    } while (admitByPolicy(standingBytes));
    admittedCount = (int) jobs.stream().filter(Job::isAdmitted).count();
    waitingCount = jobs.size() - admittedCount;
  }

  private boolean admitByPolicy(long standingBytes) {
    List<Job> waiting =
        jobs.stream().filter(job -> !job.isAdmitted() && job.canEverFit(standingBytes)).toList();
    IdentityHashMap<Object, Admission.Bundle<Pins.Version>> byFiles = new IdentityHashMap<>();
    List<Ageing.Waiting<Pins.Version>> candidates = new ArrayList<>();
    for (Job job : waiting) {
      Admission.Bundle<Pins.Version> like =
          byFiles.computeIfAbsent(job.files, same -> job.asBundle());
      candidates.add(
          new Ageing.Waiting<>(
              new Admission.Bundle<>(job.value, like.fileBytes(), like.cached()),
              System.nanoTime() - job.arrivedNanos));
    }
    Set<Integer> chosen = admission.select(candidates, freeBytes());
    chosen.forEach(position -> waiting.get(position).admit(true));
    return !chosen.isEmpty();
  }

  private long freeBytes() {
    return pinnableBytes - pins.reservedBytes();
  }

  private static long bytesOf(Set<Pins.Version> files, Predicate<Pins.Version> free) {
    return files.stream().filter(free.negate()).mapToLong(Pins.Version::chargeBytes).sum();
  }

  private static Map<Pins.Version, FileView> distinct(Collection<FileView> views) {
    Map<Pins.Version, FileView> files = new LinkedHashMap<>();
    views.stream()
        .filter(view -> view.sizeBytes() > 0)
        .forEach(view -> files.put(Pins.Version.of(view), view));
    return files;
  }
}
