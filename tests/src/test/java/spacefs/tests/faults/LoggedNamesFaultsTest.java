package spacefs.tests.faults;

import static org.assertj.core.api.Assertions.assertThat;

import org.junit.jupiter.api.Test;
import spacefs.cluster.Cluster;
import spacefs.cluster.NodeProcess;
import spacefs.cluster.Shell;
import spacefs.cluster.Spacefs;
import spacefs.log.KeptWrites;
import spacefs.tests.Scripts;

/**
 * Logged changes to names outlast crashes, and one that the export refuses is kept and reported.
 */
class LoggedNamesFaultsTest {
  @Test
  void theyOutlastBothDaemonsAndAreKeptIfRefused() {
    try (Cluster cluster = new Cluster()) {
      cluster.serve();
      NodeProcess a = cluster.mount("a");
      Shell shell =
          new Shell()
              .with("A", a.mountPoint())
              .with("EXPORT", cluster.export())
              .with("SPACEFS", Spacefs.LAUNCHER);
      shell.bash(
          "cd $A; mkdir top; echo old > top/old; echo theirs > top/edited; $SPACEFS sync $A");
      cluster.server().kill();
      String inode =
          shell.bash(
              """
          cd $A/top; mkdir d; echo one > d/f; ln -s f d/link; mv d e; rm old edited; echo mine > clash
          echo only > tmp; ln tmp final; rm tmp; echo junk > junk; rm junk
          stat -c %i e/f
          """);
      a.daemon().kill();
      shell.bash(
          "cd $EXPORT/top; test ! -e e; echo direct | tee final > clash; echo newer > edited");

      cluster.restartServer();
      a.restart();

      shell.bash(
          Scripts.HELPERS
              + """
          refused 'could not be applied' $SPACEFS sync $A; $SPACEFS sync $A
          for view in $A $EXPORT; do
            cd $view/top; same "$(ls | xargs)" 'clash e edited final tmp'; holds tmp only; holds e/link one; holds clash direct; holds edited newer
          done
          """);
      assertThat(shell.bash("stat -c %i $A/top/e/f")).isEqualTo(inode);
      assertThat(new KeptWrites(a.stateDir()).list())
          .map(kept -> kept.path() + " " + kept.bytes() + ": " + kept.reason())
          .containsExactlyInAnyOrder(
              "top/edited 0: removing it was refused (it was changed elsewhere)",
              "top/final 0: giving a file this name too was refused (file exists)",
              "top/tmp 0: removing it was refused (it is the file's last name)",
              "top/clash 0: making it was refused (file exists)",
              "top/clash 5: the file was deleted or moved on the server");
    }
  }
}
