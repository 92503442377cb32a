package spacefs.tests.cache;

import static org.assertj.core.api.Assertions.assertThat;
import static spacefs.tests.cache.Reading.MIB;

import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.TestInstance;
import spacefs.cluster.Cluster;
import spacefs.cluster.Daemon;
import spacefs.cluster.NodeProcess;
import spacefs.cluster.Shell;
import spacefs.cluster.Spacefs;

/** {@code run}, {@code queue} and {@code pin} against a real mount that can pin about 27 MiB. */
@TestInstance(TestInstance.Lifecycle.PER_CLASS)
class BundleTest {
  private final Cluster cluster = new Cluster();
  private final Reading reading = new Reading(cluster);
  private NodeProcess node;
  private Path first;
  private Path second;

  @BeforeAll
  void start() {
    reading.create("first", 4, 5 * MIB);
    reading.create("second", 4, 5 * MIB);
    cluster.serve();
    node = cluster.mount("node", "--cache-size", "32M", "--admission", "grv-2");
    first = node.mountPoint().resolve("first");
    second = node.mountPoint().resolve("second");
  }

  @AfterEach
  void nothingStaysPinned() {
    Shell.await("the pins to go", () -> node.metric("cache.pinned.bytes") == 0);
  }

  @AfterAll
  void stop() {
    cluster.close();
  }

  @Test
  void aJobWaitsForRoomAndAKilledOneGivesItUp() {
    Daemon holder = job("holder", first, "echo started; exec sleep 300");
    holder.awaitOutput("started");
    assertThat(Spacefs.run("where", first)).containsPattern("100% +20.0 MiB +0 B +20.0 MiB");
    Daemon waiter = job("waiter", second, Spacefs.LAUNCHER + " where " + second);
    waiter.awaitOutput("waiting for jobs to end (needs 20.0 MiB");
    assertThat(Spacefs.run("queue", first))
        .containsPattern("(?s)running.*sleep 300.*waiting for jobs");

    reading.shell(node).bash("head -c 1M /dev/urandom > $MOUNT/second/late");
    holder.signal("KILL");

    assertThat(waiter.awaitExit()).isZero();
    assertThat(waiter.log()).containsPattern("100% +21.0 MiB +0 B +21.0 MiB");
    reading.shell(node).bash("rm $MOUNT/second/late");
  }

  @Test
  void aJobGetsItsEnvironmentWholeAndMustComeLast() {
    Shell shell = new Shell().with("S", Spacefs.LAUNCHER).with("DATA", first);

    assertThat(
            shell.bash(
                "module() { echo $version $root; }; export -f module; version=3 root=r \"$S\" run --needs $DATA -- bash -c module"))
        .contains("3 r");
    assertThat(shell.attempt(Spacefs.command("run", "true", "--needs", first)).err())
        .contains("must come last");
  }

  @Test
  void signalsAndTheExitStatusAreTheJobsOwn() {
    Daemon job =
        job(
            "signals",
            first,
            "for s in USR2 QUIT; do trap \"echo got $s\" $s; done; trap 'exit 42' TERM; echo started; while :; do sleep 0.05; done");
    job.awaitOutput("started");

    for (String signal : List.of("USR2", "QUIT")) {
      job.signal(signal);
      job.awaitOutput("got " + signal);
    }

    assertThat(node.metric("cache.pinned.bytes")).isEqualTo(20 * MIB);
    assertThat(job.terminate()).isEqualTo(42);
  }

  @Test
  void theJobGetsItsArgumentsInputDescriptorsAndEnvironmentUnchanged() {
    reading
        .shell(node)
        .bash(
            """
            cd "$MOUNT"
            odd=$(printf 'a \\377 --help')
            printf 'first/0\\r\\n\\r\\nfirst/1\\r\\n' | iconv -t UTF-16 > "$EXPORT/../list"
            ulimit -Sn 512; job() { "$@" sh -c 'printf "%s|" "$@" "$LC_ALL" $(ulimit -Sn); cat - /dev/fd/7' sh "$odd" '' -- <<<in 7<<<seven; }
            export LC_ALL=C
            cmp <(job env) <(job "$SPACEFS" run --needs-from "$EXPORT/../list" --)
            """);
  }

  @Test
  void badInputIsRefusedAtOnceAndNamed() {
    assertThat(refusal(1, "run", "--needs", first, second, "--", "true"))
        .contains("40.0 MiB", "27.3 MiB");
    assertThat(refusal(1, "run", "--needs", first.resolve("absent"), "--", "true"))
        .contains("first/absent");
    assertThat(refusal(2, "run", "--needs", first, "--value", "0", "--", "true"))
        .contains("--value");
    assertThat(refusal(127, "run", "--needs", first, "--", "no-such-program"))
        .contains("no-such-program");
    assertThat(refusal(126, "run", "--needs", first, second, "--", first.resolve("0")))
        .contains("executable");
    assertThat(
            refusal(
                1,
                "mount",
                cluster.export(),
                cluster.sandbox().directory("m"),
                "--state-dir",
                cluster.stateDir("m"),
                "--disk-cache",
                "8M",
                "--disk-cache-dir",
                cluster.export().resolve("cache")))
        .contains("inside", "--disk-cache-dir");
    assertThat(refusal(2, "warm")).contains("No files");
    assertThat(refusal(1, "warm", cluster.export())).contains("not on a spacefs mount");
    assertThat(refusal(1, "warm", first, second)).contains("--cluster");
  }

  @Test
  void aPinOutlastsScansEvictionAndItsFile() {
    List<String> pinned = reading.create("pinned", 2, 4 * MIB);
    Path folder = node.mountPoint().resolve("pinned");
    Shell.await("the folder to show", () -> Files.exists(folder));
    assertThat(Spacefs.run("pin", folder)).isEqualTo("Pinned 8.0 MiB in 2 files.");
    reading.read(node, reading.create("scan", 1, 64 * MIB));
    assertThat(Spacefs.run("evict", folder)).contains("except");
    assertThat(reading.read(node, pinned)).isZero();
    assertThat(refusal(1, "pin", first)).contains("20.0 MiB", "19.3 MiB");

    reading.shell(node).bash("rm -r \"$MOUNT/pinned\"");

    assertThat(Spacefs.run("unpin", folder)).isEqualTo("Unpinned 8.0 MiB in 2 files.");
  }

  @Test
  void pinsFollowWhatHasBecomeOfTheirFiles() {
    reading
        .shell(node)
        .bash(
            """
            cd "$MOUNT"; mkdir old; head -c 20M /dev/zero > old/a; "$SPACEFS" pin old
            rm old/a; head -c 20M /dev/zero > old/b; "$SPACEFS" pin old
            mv old new; "$SPACEFS" unpin gone new | grep -q '20.0 MiB in 1 file'
            test "$("$SPACEFS" where new --json | grep '"id"' | tr -d ' ,')" = "$("$SPACEFS" nodes . --json | grep '"id"' | tr -d ' ,')"
            """);
  }

  private Daemon job(String name, Path needs, String script) {
    // The JVM that runs the tests blocks SIGQUIT and may ignore others; a user's shell does not.
    List<String> command = new ArrayList<>(List.of("env", "--default-signal"));
    command.addAll(Spacefs.command("run", "--needs", needs, "--", "bash", "-c", script));
    return cluster.sandbox().start(name, command, Map.of());
  }

  private static String refusal(int status, Object... arguments) {
    Shell.Result result = new Shell().attempt(Spacefs.command(arguments));
    assertThat(result.status()).as(result.err()).isEqualTo(status);
    assertThat(result.err()).hasLineCount(1);
    return result.err();
  }
}
