package spacefs.cli;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.io.MoreFiles;
import com.google.common.io.RecursiveDeleteOption;
import java.io.BufferedReader;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.LinkOption;
import java.nio.file.Path;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.List;
import java.util.Locale;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import java.util.stream.Stream;
import picocli.CommandLine.Command;
import picocli.CommandLine.Parameters;
import spacefs.cli.admin.Status;
import spacefs.cli.control.ControlClient;
import spacefs.cli.control.Mounts;
import spacefs.cli.daemon.Background;
import spacefs.cli.daemon.Lifetime;
import spacefs.cli.text.Table;
import spacefs.core.UserError;
import spacefs.fuse.Fusermount;
import spacefs.fuse.MountTable;
import spacefs.rpc.ClusterKey;

@Command(
    name = "demo",
    description =
        "Start a server and three nodes on this machine, read a tree through each, show where the bytes came from, and clean up.")
final class DemoCommand implements Runnable {
  private static final int NODES = 3;

  @Parameters(
      paramLabel = "DIR",
      arity = "0..1",
      description = "The tree, which is only read (default: this Java's own files).")
  private Path directory = Path.of(System.getProperty("java.home"));

  private final Deque<Process> daemons = new ArrayDeque<>();

  @Override
  public void run() {
    Fusermount.checkUsable();
    Path tree = ServeCommand.export(directory);
    Lifetime.run(
        signalled -> {
          try {
            Path scratch = Files.createTempDirectory("spacefs-demo");
            try {
              show(tree, scratch, signalled);
            } finally {
              cleanUp(scratch);
            }
          } catch (IOException e) {
            throw new UserError(
                "The demo cannot go on ("
                    + e
                    + "); give it a tree that you can read, and room in /tmp.",
                e);
          }
        });
  }

  private void show(Path tree, Path scratch, CompletableFuture<Boolean> signalled)
      throws IOException {
    List<Path> files;
    try (Stream<Path> all = Files.walk(tree)) {
      files =
          all.filter(file -> Files.isRegularFile(file, LinkOption.NOFOLLOW_LINKS))
              .map(tree::relativize)
              .sorted()
              .toList();
    }
    ClusterKey.generate(scratch.resolve("key"));
    String serving =
        start(
            scratch,
            "server",
            "Serving ",
            "serve",
            tree.toString(),
            "--read-only",
            "--listen",
            "127.0.0.1:0");
    String address = serving.replaceFirst(".* (\\S+) MOUNTPOINT$", "$1");
    System.out.println(
        "Serving " + tree + " at " + address + ", and mounting it on " + NODES + " nodes.");
    List<Path> mounts = new ArrayList<>();
    for (int node = 1; node <= NODES; node++) {
      Path mount = Files.createDirectory(scratch.resolve("node" + node));
      start(scratch, "node" + node, "Mounted ", "mount", address, mount.toString(), "--foreground");
      mounts.add(mount);
    }
    System.out.println(
        "Each node in turn reads all "
            + files.size()
            + " files, and compares them with the originals.\n");
    Table table = new Table().row("NODE", "SECONDS", "FROM THE SERVER", "FROM PEERS");
    for (Path mount : mounts) {
      long start = System.nanoTime();
      for (Path file : files) {
        if (signalled.isDone()) {
          throw new UserError("The demo was interrupted.");
        }
        if (Files.mismatch(tree.resolve(file), mount.resolve(file)) >= 0) {
          throw new UserError(
              file + " differs on " + mount + "; if it was not being changed, please report this.");
        }
      }
      String seconds = String.format(Locale.ROOT, "%.1f", (System.nanoTime() - start) / 1e9);
      Status status = Status.ask(ControlClient.of(Mounts.containing(mount)));
      table.row(
          mount.getFileName(),
          seconds,
          status.bytes("read.server.bytes"),
          status.bytes("read.peer.bytes"));
    }
    System.out.println(table + "\nEvery byte matched.");
  }

  /** Starts a daemon, and returns the line in which it says that it is ready. */
  private String start(Path scratch, String name, String ready, String... arguments)
      throws IOException {
    List<String> all = new ArrayList<>(List.of(arguments));
    all.addAll(
        List.of(
            "--key",
            scratch.resolve("key").toString(),
            "--state-dir",
            scratch.resolve(name + ".state").toString()));
    ProcessBuilder builder = new ProcessBuilder(Background.command(all)).redirectErrorStream(true);
    builder.environment().remove("SPACEFS_LOG");
    Process daemon = builder.start();
    daemons.push(daemon);
    BufferedReader output = daemon.inputReader(UTF_8);
    String last = "it said nothing";
    for (String line = output.readLine(); line != null; line = output.readLine()) {
      if (line.contains(ready)) {
        return line;
      }
      last = line.replaceFirst("^spacefs: ", "");
    }
    throw new UserError("The demo's " + name + " did not start: " + last);
  }

  /** The nodes go first, and unmount as they end. */
  private void cleanUp(Path scratch) throws IOException {
    for (Process daemon : daemons) {
      daemon.toHandle().destroy();
      daemon.onExit().completeOnTimeout(daemon, 10, TimeUnit.SECONDS).join().destroyForcibly();
    }
    Path real = scratch.toRealPath();
    MountTable.read().stream()
        .map(MountTable.Row::mountPoint)
        .filter(mount -> mount.startsWith(real))
        .forEach(mount -> Fusermount.unmount(mount, true));
    MoreFiles.deleteRecursively(scratch, RecursiveDeleteOption.ALLOW_INSECURE);
  }
}
