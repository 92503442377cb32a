package spacefs.cli;

import java.nio.file.Path;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;
import spacefs.rpc.ClusterKey;

@Command(
    name = "keygen",
    description = "Make a cluster key, or take the next step in replacing one.")
final class KeygenCommand implements Runnable {
  @Parameters(paramLabel = "FILE", description = "The key file.")
  private Path file = Path.of("");

  @Option(
      names = "--rotate",
      description = "Take one of the three steps that replace the key while the cluster runs.")
  private boolean rotate;

  @Override
  public void run() {
    if (!rotate) {
      ClusterKey.generate(file);
      System.out.println(howToShare(file));
      return;
    }
    String copy = " Copy " + file + " over the key file of the server and of every node";
    System.out.println(
        switch (ClusterKey.rotate(file).stage()) {
          case INTRODUCED -> "Step 1 of 3: a new key is trusted." + copy + ", then run this again.";
          case SWITCHED -> "Step 2 of 3: the new key is in use." + copy + ", then run this again.";
          case SETTLED -> "Step 3 of 3: the old key is retired." + copy + ", and you are done.";
        });
  }

  static String howToShare(Path file) {
    return "Made the cluster key "
        + file
        + ". Whoever has it can read and write the export.\n"
        + "Copy it to each node with scp -p, to "
        + Places.key()
        + " or to a file that you name with --key.";
  }
}
