package spacefs.bench;

import static com.google.common.base.Preconditions.checkState;
import static java.util.stream.Collectors.joining;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.stream.Stream;
import spacefs.cluster.Daemon;
import spacefs.cluster.Host;
import spacefs.cluster.Network;
import spacefs.cluster.Sandbox;
import spacefs.cluster.Shell;

/**
 * A master, a driver, and for each node a worker with one executor, each a process of its own. They
 * take long to start, so they serve every contender, and talk over an unshaped loopback of their
 * own.
 *
 * <p>Spark needs one path for the shared directory. Each process has a link to its own node's mount
 * in its working directory, and so finds it at {@link #SHARED}.
 */
final class SparkCluster implements AutoCloseable {
  private static final String SHARED = "/proc/self/cwd/shared/";
  private static final Path SPARK = Application.EXAMPLES.resolve("spark/spark");
  private static final String MASTER = "spark://127.0.0.1:7077";
  private static final String SMALL_JVM = "-XX:+UseSerialGC -XX:TieredStopAtLevel=1";

  private final Network network = new Network();
  private final Host host = network.addHost();
  private final Sandbox sandbox = new Sandbox();

  void start(int nodes) {
    Daemon master = launch("master", "master", "--port", 7077);
    master.await("it listened", () -> !host.bash("ss -Hltn sport = 7077").isEmpty());
    for (int node = 0; node < nodes; node++) {
      Path work = sandbox.directory("worker" + node);
      launch("worker" + node, "worker", "--cores", 1, "--memory", "1g", "--work-dir", work, MASTER);
    }
    launch("driver", "-").awaitOutput("Ready");
    for (int node = 0; node < nodes; node++) {
      int worker = node;
      Shell.await("an executor", () -> !executorDirectory(worker).isEmpty());
    }
  }

  /** Has the driver, on the first node, build the views. */
  void build(List<Path> roots, String tables, String views, List<Path> queries) {
    link(sandbox.path("driver").toString(), roots.get(0));
    for (int node = 0; node < roots.size(); node++) {
      link(executorDirectory(node), roots.get(node));
    }
    Daemon driver = sandbox.daemon("driver");
    int earlier = driver.log().length();
    driver.tell(
        Stream.concat(
                Stream.of(SHARED + tables, SHARED + views), queries.stream().map(Path::toString))
            .collect(joining("\t")));
    driver.await("the job ended", () -> ending(driver.log().substring(earlier)).isPresent());
    String ending = ending(driver.log().substring(earlier)).orElseThrow();
    checkState(ending.startsWith("Job done"), "%s", ending);
  }

  private static Optional<String> ending(String said) {
    return said.lines().filter(line -> line.matches("Job (done|failed): .*")).findFirst();
  }

  private String executorDirectory(int node) {
    // A worker keeps it as APPLICATION/EXECUTOR.
    return Application.run("find", sandbox.path("worker" + node), "-path", "*/app-*/*", "-prune")
        .strip();
  }

  private static void link(String directory, Path mount) {
    Application.run("ln", "-sfn", mount, directory + "/shared");
  }

  @CanIgnoreReturnValue
  private Daemon launch(String name, Object... arguments) {
    List<String> command =
        Stream.concat(Stream.of("env", "-C", sandbox.directory(name), SPARK), Stream.of(arguments))
            .map(Object::toString)
            .toList();
    return sandbox.start(
        name,
        host.command(command),
        Map.of(
            "SPARK_LOCAL_IP",
            "127.0.0.1",
            "SPARK_LOCAL_DIRS",
            sandbox.directory("shuffle").toString(),
            "SPARK_JAVA_OPTIONS",
            "-Dspark.master=" + MASTER,
            // Executors inherit this.
            "JAVA_TOOL_OPTIONS",
            SMALL_JVM + " -Djava.io.tmpdir=" + sandbox.directory("tmp")));
  }

  @Override
  public void close() {
    try (network) {
      sandbox.close();
    }
  }
}
