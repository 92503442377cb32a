package spacefs.bench;

import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.Locale;
import java.util.stream.IntStream;
import spacefs.cluster.NodeProcess;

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
  RCLONE,
  /** Passes calls to the local disk. It shares nothing, and shows the limit for a FUSE daemon. */
  BINDFS;

  private static final int PORT = 7070;

  boolean isSpacefs() {
    return name().startsWith("SPACEFS");
  }

  /** Whether targets are measured against it. */
  boolean isRival() {
    return !isSpacefs() && this != BINDFS;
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
      case MOOSEFS -> MooseFs.deploy(bed);
      case RCLONE -> rclone(bed);
      case BINDFS -> bed.mountOnEveryNode(at -> List.of("bindfs", "-f", bed.export, at));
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
    bed.serverDaemons.add(bed.cluster.server());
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

  @Override
  public String toString() {
    return name().toLowerCase(Locale.ROOT).replace('_', '-');
  }
}
