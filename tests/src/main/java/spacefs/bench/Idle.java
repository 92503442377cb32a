package spacefs.bench;

import static com.google.common.base.Preconditions.checkState;

import com.google.common.collect.ImmutableMap;
import com.google.common.util.concurrent.Uninterruptibles;
import java.io.IOException;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import spacefs.cluster.Daemon;
import spacefs.cluster.Shell;
import spacefs.cluster.Spacefs;

/** What spacefs costs when it has nothing to do, and how long its commands keep a user waiting. */
final class Idle implements Workload {
  private static final String CPU = "idle node's percent of a core";
  private static final String MOUNT = "seconds from spacefs mount to a first read";
  private static final String STATUS = "seconds for spacefs status";
  private static final long WATCH_MILLIS = 6000;

  @Override
  public String title() {
    return "An idle node, and the commands";
  }

  @Override
  public int nodes() {
    return 1;
  }

  @Override
  public double warmUpShare() {
    return 0.1;
  }

  @Override
  public boolean suits(Contender contender) {
    return contender == Contender.SPACEFS || contender == Contender.SPACEFS_JNR;
  }

  @Override
  public Run prepare(Round round) throws IOException {
    List<Sample> note = List.of(Sample.write(round.export(), round.name() + "/note", 4096));
    List<Sample> work = List.of(Sample.write(round.export(), round.name() + "/work", 16 << 20));
    return bed -> {
      Path at = bed.cluster.sandbox().directory(round.name());
      List<String> mount = new ArrayList<>(Spacefs.command("mount", bed.cluster.address(), at));
      mount.addAll(bed.cluster.identity(round.name()));
      mount.addAll(bed.contender.mountOptions());
      double mounting =
          Workload.seconds(
              () -> {
                new Shell().run(bed.nodes.get(0).command(mount));
                Sample.check(at, note);
              });
      double asking = Workload.seconds(() -> askStatus(at));
      Spacefs.run("umount", at);

      Sample.check(bed.mounts.get(0), work);
      double percent = percentOfCore(bed.cluster.sandbox().daemon("node0"), round.of(WATCH_MILLIS));
      return ImmutableMap.of(CPU, percent, MOUNT, mounting, STATUS, asking);
    };
  }

  @Override
  public List<Target> targets(Results results) {
    return List.of(
        Target.atMost(1, CPU, results.median(Contender.SPACEFS, CPU)),
        Target.atMost(2, MOUNT, results.median(Contender.SPACEFS, MOUNT)),
        Target.atMost(0.5, STATUS, results.median(Contender.SPACEFS, STATUS)));
  }

  private static void askStatus(Path mountPoint) {
    String status = Spacefs.run("status", mountPoint);
    checkState(status.contains(mountPoint.toString()), "The status is wrong:\n%s", status);
  }

  private static double percentOfCore(Daemon node, long millis) {
    // The work just done leaves a digest to announce and code to compile.
    Uninterruptibles.sleepUninterruptibly(Duration.ofMillis(millis / 4));
    Duration before = node.cpuTime();
    Uninterruptibles.sleepUninterruptibly(Duration.ofMillis(millis));
    return 100.0 * node.cpuTime().minus(before).toMillis() / millis;
  }
}
