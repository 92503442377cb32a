package spacefs.tests;

import static org.assertj.core.api.Assertions.assertThat;

import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;
import spacefs.cluster.NodeProcess;

/** One token covers a directory's names and files, and gives way to every change. */
class DirectoryTokensTest {
  /**
   * A file whose ctime is the clock's present tick gets tokens of its own, so these wait for the
   * next.
   */
  private static final String PLANT =
      "mkdir -p $EXPORT/d $EXPORT/e; for i in $(seq 1200); do echo $i > $EXPORT/d/f$i; done; sleep 0.1; soon test -e $A/d; soon test -e $B/d; ";

  @RegisterExtension final SharedCluster cluster = new SharedCluster();

  @Test
  void aListedDirectoryNeedsNoMoreCallsAndItsFilesNoTokens() {
    long files = filesWithTokens();
    cluster.bash(PLANT + "ls $A/d > /dev/null");
    NodeProcess a = cluster.node("a");
    List<Long> before =
        List.of(a.metric("names.lookups"), a.metric("names.pages"), a.metric("tokens.requests"));
    cluster.bash(
        "cd $A/d; same $(ls -l | wc -l) 1201; for i in $(seq 50); do test ! -e missing$i; holds f$i $i; done");
    assertThat(
            List.of(
                a.metric("names.lookups"), a.metric("names.pages"), a.metric("tokens.requests")))
        .isEqualTo(before);
    assertThat(filesWithTokens() - files).isLessThan(10);
    assertThat(cluster.bash("$SPACEFS tokens $A/d/f1000 --json")).contains("\"attributes\": true");
  }

  private long filesWithTokens() {
    return Long.parseLong(
        cluster.bash(
            "$SPACEFS status $(dirname $EXPORT) --json | grep -oP '\"tokens.files\": \\K\\d+'"));
  }

  @Test
  void aCoveredFileFollowsAnotherNodeAtOnce() {
    cluster.bash(
        PLANT
            + """
        ls -l $A/d > /dev/null; cat $A/d/f? > /dev/null; exec 7< $A/d/f7 8< $A/d/f8
        echo more >> $B/d/f1; same "$(xargs < $A/d/f1)" '1 more'
        chmod 600 $B/d/f2; ln $B/d/f3 $B/e/link; : > $B/d/f4; mv $B/d/f5 $B/d/f6; rm $B/d/f7
        same "$(stat -c %a $A/d/f2) $(stat -c %h $A/d/f3) $(stat -c %s $A/d/f4)" '600 2 0'
        holds $A/d/f6 5; test ! -e $A/d/f5; same "$(cat <&7)" 7
        mv $B/d/f8 $B/e/f8; echo moved > $B/e/f8; same "$(cat <&8)" moved
        same "$(cd $A/d; stat -c '%n %s %a %h %i %y' *)" "$(cd $B/d; stat -c '%n %s %a %h %i %y' *)"
        """);
  }

  @Test
  void aCoveredFileFollowsTheExport() {
    cluster.bash(
        PLANT
            + """
        ls -l $A/d > /dev/null; cat $A/d/f? > /dev/null; exec 3< $A/d/f3
        echo new > $EXPORT/d/f1; soon holds $A/d/f1 new
        chmod 600 $EXPORT/d/f2; private() { same $(stat -c %a $A/d/f2) 600; }; soon private
        mv $EXPORT/d/f3 $EXPORT/e/f3; echo moved > $EXPORT/e/f3; soon test ! -e $A/d/f3; soon holds $A/e/f3 moved
        same "$(cat <&3)" moved
        """);
  }

  @Test
  void anOpenFileOutlivesTheTokenThatCoveredIt() {
    cluster.bash(PLANT + "ls -l $A/d > /dev/null");
    cluster.python(
        """
        fd = os.open(A + '/d/f1', os.O_WRONLY)
        for i in range(100):
            os.symlink('.', f'{A if i % 2 else B}/d/new{i}')
        os.unlink(B + '/d/f1'); time.sleep(1.5)  # B has let go of it by then.
        os.write(fd, b'still here'); os.fsync(fd); assert os.fstat(fd).st_size == 10
        """);
  }

  @Test
  void aContendedDirectoryStopsRecalling() {
    NodeProcess a = cluster.node("a");
    String takeTurns =
        """
        for i in range(400):
            maker, other = (A, B) if i % 2 else (B, A)
            assert not os.path.exists(f'{other}/f{i}')
            os.symlink('.', f'{maker}/f{i}')
            assert os.path.exists(f'{other}/f{i}') and os.stat(other).st_mtime_ns == os.stat(maker).st_mtime_ns
        """;
    cluster.python("os.listdir(B)");
    long before = a.metric("tokens.recalls");
    cluster.python(takeTurns + "assert len(os.listdir(A)) == 400");
    assertThat(a.metric("tokens.recalls") - before)
        .as("each of 200 changes would recall")
        .isLessThan(100);
  }
}
