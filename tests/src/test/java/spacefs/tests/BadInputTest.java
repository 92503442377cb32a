package spacefs.tests;

import static org.assertj.core.api.Assertions.assertThat;

import java.nio.file.Path;
import java.util.List;
import java.util.stream.Stream;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.TestInstance;
import spacefs.cluster.Cluster;
import spacefs.cluster.Host;
import spacefs.cluster.NodeProcess;
import spacefs.cluster.Sandbox;
import spacefs.cluster.Shell;
import spacefs.cluster.Spacefs;
import spacefs.fuse.MountTable;

/** Each mistake gets one sentence and a non-zero exit, and leaves nothing mounted or running. */
@TestInstance(TestInstance.Lifecycle.PER_CLASS)
class BadInputTest {
  private final Cluster cluster = new Cluster();
  private final Sandbox sandbox = cluster.sandbox();
  private final Path free = sandbox.directory("free");
  private final Path state = sandbox.path("state");
  private NodeProcess node;

  @BeforeAll
  void start() {
    cluster.serve();
    node = cluster.mount("node");
  }

  @AfterAll
  void stop() {
    cluster.close();
  }

  @Test
  void badSources() {
    mountRefused("no directory", sandbox.path("missing"), free);
    mountRefused("not an address", "127.0.0.1:port", free);
    mountRefused("only one export", "127.0.0.1:/data", free);
    String nobody = "127.0.0.1:" + Cluster.freePort();
    mountRefused(nobody, nobody, free, "--key", cluster.key());
    refused(
        "no directory", Spacefs.command("serve", sandbox.path("missing"), "--key", cluster.key()));
    refused(
        "--listen",
        Spacefs.command(
            "serve",
            free,
            "--key",
            cluster.key(),
            "--listen",
            cluster.address(),
            "--state-dir",
            sandbox.path("second")));
  }

  @Test
  void badMountPoints() {
    mountRefused("mkdir", cluster.export(), sandbox.path("missing"));
    mountRefused("already mounted", cluster.export(), node.mountPoint());
    mountRefused("not empty", cluster.export(), node.stateDir());
    mountRefused("contain itself", free, free);
    refused("not on a spacefs mount", Spacefs.command("umount", free));
    refused("not on a spacefs mount", Spacefs.command("status", free));
  }

  @Test
  void badKeys() {
    Spacefs.run("keygen", sandbox.path("other.key"));
    mountRefused("key", cluster.address(), free, "--key", sandbox.path("other.key"));
    mountRefused("no key file", cluster.address(), free, "--key", sandbox.path("missing"));
    refused("already exists", Spacefs.command("keygen", cluster.key()));
  }

  @Test
  void badOptions() {
    mountRefused("not a size", cluster.export(), free, "--cache-size", "lots");
    mountRefused("too small", cluster.export(), free, "--cache-size", "512");
    mountRefused("no mount option 'rox'", cluster.export(), free, "-o", "rox");
    mountRefused("did you mean --cache-size", cluster.export(), free, "--cache-sise", "1G");
  }

  @Test
  void badStateDirectories() {
    refused(
        node.stateDir().toString(),
        Spacefs.command(
            "mount",
            cluster.address(),
            free,
            "--key",
            cluster.key(),
            "--state-dir",
            node.stateDir()));
    refused(
        "inside",
        Spacefs.command(
            "mount", cluster.export(), free, "--state-dir", cluster.export().resolve("state")));
    assertThat(cluster.export()).isEmptyDirectory();
  }

  @Test
  void noFuseDevice() {
    String emptyDev = "mount -t tmpfs none /dev; mknod -m 666 /dev/null c 1 3; exec \"$@\"";
    Host bare = new Host("", List.of("unshare", "--mount", "sh", "-ec", emptyDev, "sh"));
    refused(
        "no /dev/fuse",
        bare.command(Spacefs.command("mount", cluster.export(), free, "--state-dir", state)));
  }

  @Test
  void aMountThatIsInUseStaysMounted() {
    Host inside = new Host("", List.of("env", "--chdir=" + node.mountPoint()));
    refused("is in use", inside.command(Spacefs.command("umount", node.mountPoint())));
    assertThat(node.status().get("connected").getAsBoolean()).isTrue();
  }

  private void mountRefused(String cause, Object... arguments) {
    refused(
        cause,
        Spacefs.command(
            Stream.of(Stream.of("mount", "--state-dir", state), Stream.of(arguments))
                .flatMap(part -> part)
                .toArray()));
  }

  private void refused(String cause, List<String> command) {
    Shell.Result result = new Shell().attempt(command);
    assertThat(result.err())
        .startsWith("spacefs: ")
        .contains(cause)
        .hasLineCount(1)
        .doesNotContain("Exception");
    assertThat(result.status()).isBetween(1, 2);
    assertThat(MountTable.at(free)).isEmpty();
    assertThat(
            ProcessHandle.allProcesses().flatMap(process -> process.info().commandLine().stream()))
        .noneMatch(line -> line.contains(free.toString()));
  }
}
