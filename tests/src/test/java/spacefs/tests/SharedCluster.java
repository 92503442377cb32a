package spacefs.tests;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.collect.ObjectArrays;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.HashMap;
import java.util.Map;
import java.util.concurrent.atomic.AtomicInteger;
import org.junit.jupiter.api.extension.AfterEachCallback;
import org.junit.jupiter.api.extension.BeforeEachCallback;
import org.junit.jupiter.api.extension.ExtensionContext;
import spacefs.cluster.Cluster;
import spacefs.cluster.Daemon;
import spacefs.cluster.NodeProcess;
import spacefs.cluster.Shell;
import spacefs.cluster.Spacefs;

/**
 * One server and two nodes for every test that does them no harm. Each test gets a fresh directory,
 * which its scripts see as {@code $A}, {@code $B} and {@code $EXPORT}, with {@code $LOCAL} on a
 * local disk. {@code drain} waits for both logs.
 */
final class SharedCluster implements BeforeEachCallback, AfterEachCallback {
  /** Long runs are for by hand: {@code bin/soak mounts}. */
  static final boolean LONG = Boolean.getBoolean("spacefs.long");

  static final Duration LIMIT = Duration.ofMinutes(LONG ? 30 : 2);

  private static final AtomicInteger directories = new AtomicInteger();
  private static Cluster cluster;
  private static final Map<String, NodeProcess> nodes = new HashMap<>();

  private String directory;

  /** The first value in CI, the second in a long run. */
  static int effort(int inCi, int byHand) {
    return LONG ? byHand : inCi;
  }

  @Override
  public void beforeEach(ExtensionContext context) throws IOException {
    if (cluster == null) {
      cluster = new Cluster();
      cluster.serve();
    }
    cluster.sandbox().failAfter(LIMIT.plusSeconds(20));
    directory = "t" + directories.incrementAndGet();
    Files.createDirectory(a());
  }

  @Override
  public void afterEach(ExtensionContext context) {
    cluster.sandbox().failAfter(Duration.ofDays(1));
    String logs = cluster.sandbox().logs();
    boolean unexpected = logs.contains("\tat spacefs.");
    if (context.getExecutionException().isPresent() || unexpected) {
      System.err.println(logs);
      // It may be stuck, and the next test should not fail for that.
      cluster.close();
      cluster = null;
      nodes.clear();
    }
    assertThat(unexpected).as("a daemon logged a stack trace").isFalse();
  }

  /** Mounts the node the first time that it is asked for. */
  NodeProcess node(String name, String... options) {
    return nodes.computeIfAbsent(
        name, unused -> cluster.mount(name, ObjectArrays.concat(options, Cluster.PATIENT)));
  }

  Daemon server() {
    return cluster.server();
  }

  /** The test's directory, as this node sees it. */
  Path on(NodeProcess node) {
    return node.mountPoint().resolve(directory);
  }

  Path a() {
    return on(node("a"));
  }

  Path b() {
    return on(node("b"));
  }

  Path local() {
    return cluster.sandbox().directory("local/" + directory);
  }

  Shell shell() {
    return new Shell()
        .within(LIMIT)
        .with("A", a())
        .with("B", b())
        .with("EXPORT", cluster.export().resolve(directory))
        .with("LOCAL", local())
        .with("SPACEFS", Spacefs.LAUNCHER)
        .with("LC_ALL", "C");
  }

  /**
   * Runs a script, in which {@code soon COMMAND} retries and {@code refused WORDS COMMAND} expects
   * a failure that says those words.
   */
  @CanIgnoreReturnValue
  String bash(String script) {
    return shell()
        .bash(
            Scripts.HELPERS
                + "drain() { \"$SPACEFS\" sync \"$A\"; \"$SPACEFS\" sync \"$B\"; }; "
                + script);
  }

  /** Runs a program that has {@code A} and {@code B} as strings, and {@code errno_of(call)}. */
  @CanIgnoreReturnValue
  String python(String program) {
    return shell().python(Scripts.PYTHON_HELPERS + program);
  }
}
