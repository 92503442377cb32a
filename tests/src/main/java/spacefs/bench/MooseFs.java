package spacefs.bench;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.function.Function;
import spacefs.cluster.Sandbox;
import spacefs.cluster.Shell;

/** The one rival that cannot serve an existing directory, so that files must be copied into it. */
final class MooseFs {
  private MooseFs() {}

  /** Starts one master and one chunk server, and mounts on the server's host and on every node. */
  static void deploy(Testbed bed) throws IOException {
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
    bed.store = bed.mount(bed.server, "loader", mount);
    bed.mountOnEveryNode(mount);
  }

  /** Copies all that a rival will read. Python trusts compiled modules only if mtimes are kept. */
  static void copyIn(Path from, Path mount) {
    new Shell()
        .within(Duration.ofMinutes(20))
        .with("FROM", from)
        .with("TO", mount)
        .with("UNUSED", Trial.JVM_WARM_UP + "*")
        .bash(
            """
            cd "$FROM"
            find . -name "$UNUSED" -prune -o -type d -print0 | (cd "$TO" && xargs -0 mkdir -p)
            find . -name "$UNUSED" -prune -o -type f -print0 |
              xargs -0r -P8 -n250 cp --parents --preserve=timestamps -t "$TO"
            """);
  }

  /** Has the master copy a directory, which gives new inodes without a round trip for each. */
  static void duplicate(Testbed bed, Path directory, Path copy) {
    // The tool talks to the mount's daemon over loopback, so it must run on the same host.
    new Shell()
        .run(bed.server.command(List.of("mfsmakesnapshot", directory.toString(), copy.toString())));
  }
}
