package spacefs.cluster;

import static java.util.Objects.requireNonNull;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/**
 * A server and its nodes, each a process of its own that was started through the launcher.
 *
 * <pre>{@code
 * try (Cluster cluster = new Cluster()) {
 *   cluster.serve("--lease", "2s");
 *   NodeProcess a = cluster.mount("a", "--cache-size", "64M");
 * }
 * }</pre>
 */
public final class Cluster implements AutoCloseable {
  /**
   * For nodes whose traffic is counted, so that a peer's stall does not send them to the server.
   */
  public static final String PATIENT = "--peer-patience=10s";

  private static final Duration DEFAULT_LIMIT = Duration.ofMinutes(4);

  /** The least helpful locale there is. */
  private static final Map<String, String> VARIABLES = Map.of("LC_ALL", "C");

  private final Sandbox sandbox = new Sandbox();
  private Path export = sandbox.directory("export");
  private String address = "";
  private @Nullable Daemon server;

  /** Starts nothing yet. The watchdog is set to four minutes. */
  public Cluster() {
    sandbox.failAfter(DEFAULT_LIMIT);
  }

  public Sandbox sandbox() {
    return sandbox;
  }

  public Path export() {
    return export;
  }

  public Path key() {
    return sandbox.path("cluster.key");
  }

  /** The server's {@code HOST:PORT}. */
  public String address() {
    return address;
  }

  public Daemon server() {
    return requireNonNull(server, "serve() comes first");
  }

  public void serve(String... options) {
    serve(Host.LOCAL, export, options);
  }

  public void serve(Host host, Path directory, String... options) {
    export = directory;
    address = host.address() + ":" + freePort();
    server = start("server", host, Spacefs.command("serve", export, "--listen", address), options);
    server.awaitOutput("Serving ");
  }

  /** Kills the server if it is running, and starts it again on the same port. */
  public void restartServer() {
    server().restart();
    server().awaitOutput("Serving ");
  }

  public NodeProcess mount(String name, String... options) {
    return mount(Host.LOCAL, name, options);
  }

  public NodeProcess mount(Host host, String name, String... options) {
    Path mountPoint = sandbox.directory(name);
    NodeProcess node =
        new NodeProcess(
            mountPoint,
            stateDir(name),
            start(
                name,
                host,
                Spacefs.command("mount", address, mountPoint, "--foreground"),
                options));
    node.awaitMounted();
    return node;
  }

  /**
   * Where the node of this name, or "server", keeps its state. A test may mount something there
   * first.
   */
  public Path stateDir(String name) {
    return sandbox.path(name + ".state");
  }

  /** The flags that give the daemon of this name its key and its state directory. */
  public List<String> identity(String name) {
    return List.of("--key", key().toString(), "--state-dir", stateDir(name).toString());
  }

  private Daemon start(String name, Host host, List<String> command, String... options) {
    List<String> whole = new ArrayList<>(command);
    whole.addAll(identity(name));
    whole.addAll(List.of(options));
    return sandbox.start(name, host.command(whole), VARIABLES);
  }

  /** A loopback port on which nothing listens. */
  public static int freePort() {
    try (ServerSocket probe = new ServerSocket(0, 1, InetAddress.getLoopbackAddress())) {
      return probe.getLocalPort();
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  @Override
  public void close() {
    sandbox.close();
  }
}
