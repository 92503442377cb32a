package spacefs.bench;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Locale;
import java.util.function.Function;
import java.util.stream.IntStream;
import spacefs.cluster.NodeProcess;
import spacefs.cluster.Sandbox;
import spacefs.cluster.Shell;

/**
 * The filesystems. The rivals are Debian's packages, unencrypted, with their default caches but for
 * what is here.
 */
enum Contender {
  SPACEFS,
  SPACEFS_RO,
  SPACEFS_JNR,
  SSHFS,
  MOOSEFS,
  RCLONE;

  private static final int PORT = 7070;

  boolean isRival() {
    return !name().startsWith("SPACEFS");
  }

  /** How long a node may sit on writes before it sends them. */
  Duration writeDelay() {
    return Duration.ofSeconds(this == RCLONE ? 6 : 1);
  }

  /** Serves the testbed's export, and mounts it on every node. */
  void deploy(Testbed bed) throws IOException {
    switch (this) {
      case SPACEFS, SPACEFS_RO, SPACEFS_JNR -> spacefs(bed);
      case SSHFS -> sshfs(bed);
      case MOOSEFS -> moosefs(bed);
      case RCLONE -> rclone(bed);
    }
  }

  /** What {@code spacefs mount} is given. */
  List<String> mountOptions() {
    return switch (this) {
      case SPACEFS_RO -> List.of("-o", "ro");
      case SPACEFS_JNR -> List.of("--binding", "jnr-fuse");
      default -> List.of();
    };
  }

  private void spacefs(Testbed bed) {
    bed.cluster.serve(bed.server, bed.export);
    String[] options = mountOptions().toArray(String[]::new);
    for (NodeProcess node :
        IntStream.range(0, bed.nodes.size())
            .parallel()
            .mapToObj(i -> bed.cluster.mount(bed.nodes.get(i), "node" + i, options))
            .toList()) {
      bed.mounts.add(node.mountPoint());
      bed.footprint.watch(node);
    }
  }

  private static void sshfs(Testbed bed) {
    bed.listen(
        "sftp",
        PORT,
        "socat",
        "TCP-LISTEN:" + PORT + ",fork,nodelay",
        "EXEC:/usr/lib/openssh/sftp-server");
    bed.mountOnEveryNode(
        at ->
            List.of(
                "sshfs",
                "-f",
                "-o",
                "directport=" + PORT + ",auto_cache",
                bed.server.address() + ":" + bed.export,
                at));
  }

  private static void rclone(Testbed bed) {
    String address = bed.server.address() + ":" + PORT;
    bed.listen("webdav", PORT, "rclone", "serve", "webdav", "--addr", address, bed.export);
    bed.mountOnEveryNode(
        at ->
            List.of(
                "rclone",
                "mount",
                "--vfs-cache-mode",
                "full",
                "--cache-dir",
                at + ".cache",
                "--webdav-url",
                "http://" + address,
                ":webdav:",
                at));
  }

  /** One master and one chunk server, into which the export is copied first. */
  private static void moosefs(Testbed bed) throws IOException {
    Sandbox sandbox = bed.cluster.sandbox();
    String address = bed.server.address();
    Path master = sandbox.directory("master");
    Files.writeString(master.resolve("metadata.mfs"), "MFSM NEW");
    Path exports =
        Files.writeString(sandbox.path("exports.cfg"), "* / rw,alldirs,admin,maproot=0:0\n");
    Path disks = Files.writeString(sandbox.path("hdd.cfg"), sandbox.directory("chunks") + "\n");
    String common = "WORKING_USER = root\nWORKING_GROUP = root\nDATA_PATH = ";
    Path masterConfig =
        Files.writeString(
            sandbox.path("master.cfg"), common + master + "\nEXPORTS_FILENAME = " + exports + "\n");
    Path chunkConfig =
        Files.writeString(
            sandbox.path("chunkserver.cfg"),
            common
                + sandbox.directory("chunkserver")
                + "\nHDD_CONF_FILENAME = "
                + disks
                + "\nMASTER_HOST = "
                + address
                + "\n");
    bed.listen("master", 9421, "mfsmaster", "-f", "-c", masterConfig);
    bed.listen("chunkserver", 9422, "mfschunkserver", "-f", "-c", chunkConfig);
    Function<Path, List<Object>> mount = at -> List.of("mfsmount", at, "-f", "-H", address);
    Path loader = bed.mount(bed.server, "loader", mount);
    new Shell()
        .within(Duration.ofMinutes(20))
        .with("FROM", bed.export)
        .with("TO", loader)
        .with("UNUSED", Trial.JVM_WARM_UP + "*")
        .bash(
            """
            cd "$FROM"
            find . -name "$UNUSED" -prune -o -type d -print0 | (cd "$TO" && xargs -0 mkdir -p)
            find . -name "$UNUSED" -prune -o -type f -print0 | xargs -0r -P8 -n250 cp --parents -t "$TO"
            """);
    bed.mountOnEveryNode(mount);
  }

  @Override
  public String toString() {
    return name().toLowerCase(Locale.ROOT).replace('_', '-');
  }
}
