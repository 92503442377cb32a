package spacefs.bench;

import static com.google.common.base.Preconditions.checkState;

import com.google.common.base.Stopwatch;
import com.google.common.base.Throwables;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import spacefs.cluster.Sandbox;
import spacefs.cluster.Shell;

/**
 * One workload on each contender in turn. A contender that fails loses its figures, and the others
 * go on.
 *
 * <p>Real daemons are long-running, so each first works on other files, before any link is shaped.
 * A JVM has code to compile and a cache whose memory it must touch, and gets two long rounds. The
 * rivals are native programs, and get a short one.
 */
final class Trial {
  /** Begins the names of the files that only spacefs reads. */
  static final String JVM_WARM_UP = "jvm-warm-up";

  private static final int JVM_WARM_UPS = 2;
  private static final double RIVAL_WARM_UP_SHARE = 1.0 / 16;

  /**
   * A rival is not measured again after a run this long, or one whose writes take as long to send.
   */
  private static final Duration SLOW = Duration.ofSeconds(30);

  private static final Duration STUCK = Duration.ofMinutes(4);

  private final String name;
  private final Workload workload;
  private final int megabitsPerSecond;
  private final List<Workload.Run> jvmWarmUps = new ArrayList<>();
  private final List<Workload.Run> rivalWarmUps = new ArrayList<>();
  private final List<Workload.Run> measured = new ArrayList<>();
  private final Results results = new Results();
  private final List<Outcome.Failure> failures = new ArrayList<>();

  Trial(String name, Workload workload, int fullMegabitsPerSecond) {
    this.name = name;
    this.workload = workload;
    megabitsPerSecond = (int) Math.ceil(fullMegabitsPerSecond * workload.linkShare());
  }

  Outcome run(List<Contender> contenders, int runs, double scale) {
    Stopwatch wall = Stopwatch.createStarted();
    List<Contender> suited = contenders.stream().filter(workload::suits).toList();
    try (Sandbox data = new Sandbox();
        workload) {
      prepare(data, suited, runs, scale);
      progress("prepared", wall);
      suited.forEach(contender -> attempt(contender, data));
    } catch (IOException | RuntimeException | AssertionError e) {
      fail(Outcome.Failure.HARNESS, e);
    }
    List<Target> targets = new ArrayList<>(workload.targets(results));
    targets.addAll(workload.memoryTargets(results));
    targets.removeIf(target -> Double.isNaN(target.measured()));
    return new Outcome(
        name,
        workload.title(),
        workload.headline(),
        megabitsPerSecond,
        wall.elapsed().toSeconds(),
        results.spreads(),
        targets,
        failures);
  }

  private void prepare(Sandbox data, List<Contender> contenders, int runs, double scale)
      throws IOException {
    if (contenders.stream().anyMatch(Contender::isSpacefs)) {
      for (int i = 0; i < JVM_WARM_UPS; i++) {
        jvmWarmUps.add(
            prepare(data, JVM_WARM_UP + i, scale, workload.warmUpShare(), Round.WARM_UP));
      }
    }
    if (!contenders.stream().allMatch(Contender::isSpacefs)) {
      rivalWarmUps.add(prepare(data, "warm-up", scale, RIVAL_WARM_UP_SHARE, Round.WARM_UP));
    }
    for (int i = 0; i < runs && !contenders.isEmpty(); i++) {
      measured.add(prepare(data, "run" + i, scale, 1, i));
    }
  }

  private Workload.Run prepare(Sandbox data, String files, double scale, double share, int number)
      throws IOException {
    return workload.prepare(
        new Round(
            data.directory("export"), data.directory("scratch"), files, scale, share, number));
  }

  private void attempt(Contender contender, Sandbox data) {
    Stopwatch wall = Stopwatch.createStarted();
    String export = workload.writes() ? contender.toString() : "export";
    try (Testbed bed = new Testbed(contender, data.directory(export), workload.nodes())) {
      contender.deploy(bed);
      if (contender == Contender.MOOSEFS) {
        workload.loadMooseFs(bed);
      }
      measure(bed).forEach(figures -> results.add(contender, figures));
    } catch (IOException | RuntimeException | AssertionError e) {
      fail(contender.toString(), e);
    }
    progress("on " + contender, wall);
  }

  private List<Map<String, Double>> measure(Testbed bed) throws IOException {
    for (Workload.Run warmUp : bed.contender.isSpacefs() ? jvmWarmUps : rivalWarmUps) {
      bed.cluster.sandbox().failAfter(STUCK);
      warmUp.measure(bed);
      bed.footprint.sample();
    }
    if (megabitsPerSecond > 0) {
      bed.shape(megabitsPerSecond);
    }
    List<Map<String, Double>> figures = new ArrayList<>();
    for (Workload.Run run : measured) {
      bed.cluster.sandbox().failAfter(STUCK.multipliedBy(2));
      // So that no run pays for writing out what came before it.
      boolean optional = bed.contender.isRival() && !figures.isEmpty();
      if (workload.writes() && !bed.awaitQuiet(optional ? SLOW : STUCK)) {
        checkState(optional, "It was still sending earlier writes after %s", STUCK);
        break;
      }
      new Shell().within(STUCK).run(List.of("sync", "-f", bed.export.toString()));
      bed.cluster.sandbox().failAfter(STUCK.multipliedBy(workload.timeoutFactor()));
      Stopwatch took = Stopwatch.createStarted();
      Map<String, Double> measures = run.measure(bed);
      figures.add(measures);
      bed.footprint.sample();
      if (bed.contender.isRival() && isTooSlowToRepeat(took.elapsed(), measures)) {
        break;
      }
    }
    if (bed.contender.isSpacefs()) {
      figures.add(bed.footprint.figures(bed.cluster.server()));
    }
    return figures;
  }

  /** A rival that another has already beaten decides no target, so it gets half the patience. */
  private boolean isTooSlowToRepeat(Duration took, Map<String, Double> figures) {
    String headline = workload.headline();
    boolean beaten = figures.getOrDefault(headline, 0.0) > results.bestRival(headline);
    return took.compareTo(beaten ? SLOW.dividedBy(2) : SLOW) > 0;
  }

  private void fail(String who, Throwable failure) {
    Throwable cause = Throwables.getRootCause(failure);
    String reason = cause.getMessage() == null ? cause.toString() : cause.getMessage();
    System.err.printf("bench: %s failed on %s: %s%n", name, who, reason);
    failures.add(new Outcome.Failure(who, reason));
  }

  private void progress(String step, Stopwatch wall) {
    System.err.printf(
        Locale.ROOT, "bench: %s %s in %d s%n", name, step, wall.elapsed().toSeconds());
  }
}
