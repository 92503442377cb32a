package spacefs.tests.faults;

import static org.assertj.core.api.Assertions.assertThat;

import java.time.Duration;
import java.util.List;
import org.junit.jupiter.api.Test;
import spacefs.cli.text.Sizes;
import spacefs.cluster.Cluster;
import spacefs.cluster.Daemon;
import spacefs.cluster.Host;
import spacefs.cluster.NodeProcess;
import spacefs.cluster.Shell;

/**
 * Lists a directory with more files than a node keeps. {@code -Dspacefs.entries=N} sets its size.
 */
class HugeDirectoryTest {
  private static final int ENTRIES = Integer.getInteger("spacefs.entries", 150_000);

  @Test
  void listsWholeWithinAFixedHeap() {
    try (Cluster cluster = new Cluster()) {
      cluster.sandbox().failAfter(Duration.ofMinutes(20));
      Shell shell =
          new Shell()
              .within(Duration.ofMinutes(15))
              .with("EXPORT", cluster.export())
              .with("N", ENTRIES);
      shell.bash(
          "mount -t tmpfs -o nr_inodes=0 tmpfs $EXPORT; cd $EXPORT; seq -f 'image-%.0f.jpg' $N | xargs touch");
      Host small = new Host("127.0.0.1", List.of("env", "SPACEFS_JAVA_OPTS=-Xmx256m"));
      cluster.serve(small, cluster.export());
      NodeProcess a = cluster.mount(small, "a");

      shell.with("A", a.mountPoint()).with("NAMES", cluster.sandbox().path("names"));

      long start = System.nanoTime();
      shell.bash("ls -U $A > $NAMES");
      System.out.printf(
          "%d entries listed in %.1f s; peak resident: node %s, server %s%n",
          ENTRIES, (System.nanoTime() - start) / 1e9, peak(a.daemon()), peak(cluster.server()));

      assertThat(shell.bash("sort $NAMES | uniq -u | wc -l")).isEqualTo(String.valueOf(ENTRIES));
      // The node has long forgotten the first names, and still knows the last.
      shell.bash(
          """
          inodes() { cd $1; { head -n 2000 $NAMES; tail -n 2000 $NAMES; } | xargs stat -c %i; }
          cmp <(inodes $A) <(inodes $EXPORT)
          """);
    }
  }

  private static String peak(Daemon daemon) {
    return Sizes.format(daemon.peakResidentBytes());
  }
}
