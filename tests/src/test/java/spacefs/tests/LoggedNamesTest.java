package spacefs.tests;

import static org.assertj.core.api.Assertions.assertThat;

import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;
import spacefs.cluster.NodeProcess;

/** In a tree that it has made, a node changes names in its log, and nobody can tell. */
class LoggedNamesTest {
  /** Every kind of change that can be logged, and a few that cannot, in between. */
  private static final String WORK =
      """
      work() (
        cd "$1"; umask 022; mkdir -p top/a/b top/empty; cd top; chgrp 7 a; chmod 2775 a
        echo one > a/f; echo two > a/b/g; ln -s ../f a/b/link; ln a/f hard; mkdir a/inherits
        chown 5:6 a/b/g; chmod 640 a/b/g; touch -d @1000000000 a/b/g; touch -h -d @1000000001 a/b/link
        mv a/b moved; echo gone > gone; rm gone; rmdir empty
        mkfifo a/pipe; echo suid > a/suid; chmod 4755 a/suid; truncate -s 2 hard
        refused 'not empty' rmdir a; refused exists mkdir moved; as 9:9 sh -c '! touch a/x 2> /dev/null'
        chmod 1777 moved; as 9:9 sh -c 'mkdir moved/own; echo mine > moved/own/f'
        echo new > tmp; mv tmp a/f
      )
      show() (cd "$1/top"; find . -printf "%p %y %m %U:%G %n %l $2\\n" | sort; find . -type f | sort | xargs cat)
      """;

  @RegisterExtension final SharedCluster cluster = new SharedCluster();

  @Test
  void everyViewAgreesWithALocalDisk() {
    long before = cluster.node("a").metric("names.applied");
    cluster.bash(
        WORK
            + """
        work "$LOCAL"; work "$A"; mine=$(show "$A" '%i %T@ %C@')
        same "$(show "$B" '%i %T@ %C@')" "$mine"
        drain; same "$(show "$A" '%i %T@ %C@')" "$mine"
        same "$(show "$EXPORT" %T@)" "$(show "$A" %T@)"; same "$(show "$A")" "$(show "$LOCAL")"
        """);
    assertThat(cluster.node("a").metric("names.applied") - before).isGreaterThan(20);
  }

  @Test
  void changesNeedNoServerUntilSomebodyLooks() {
    cluster.bash("mkdir $A/top; touch $A/top/first; drain");
    cluster.server().signal("STOP");
    try {
      cluster.bash(
          """
          cd $A/top; mkdir d; for i in $(seq 50); do echo $i > d/f$i; done; mv d e; rm e/f1 first; chmod 600 e/f2
          test -e $EXPORT/top/first; test ! -e $EXPORT/top/e
          """);
    } finally {
      cluster.server().signal("CONT");
    }
    cluster.bash(
        "same \"$(ls $B/top) $(ls $B/top/e | wc -l) $(stat -c %a $B/top/e/f2)\" 'e 49 600'; holds $B/top/e/f50 50");
  }

  @Test
  void anOpenFileOutlivesALoggedRemoval() {
    cluster.python(
        """
        os.mkdir(A + '/top'); fd = os.open(A + '/top/f', os.O_RDWR | os.O_CREAT); os.write(fd, b'one')
        os.unlink(A + '/top/f'); os.rmdir(A + '/top'); os.write(fd, b'two'); os.fsync(fd)
        assert os.pread(fd, 9, 0) == b'onetwo' and os.fstat(fd).st_nlink == 0 and os.listdir(B) == []
        """);
  }

  @Test
  void fsyncPutsANewNameInTheExport() {
    cluster.python(
        """
        os.makedirs(A + '/top/d'); fd = os.open(A + '/top/d/f', os.O_WRONLY | os.O_CREAT); os.fsync(fd)
        assert os.listdir(os.environ['EXPORT'] + '/top/d') == ['f']
        os.rename(A + '/top/d/f', A + '/top/d/g'); os.fsync(os.open(A + '/top/d', os.O_RDONLY))
        assert os.listdir(os.environ['EXPORT'] + '/top/d') == ['g']
        """);
  }

  @Test
  void anOldDirectoryAndTheOptionKeepWritingThrough() {
    NodeProcess through = cluster.node("through", "-o", "names=server");
    long before = cluster.node("a").metric("names.applied");
    cluster
        .shell()
        .with("THROUGH", cluster.on(through))
        .bash(
            """
        mkdir $EXPORT/old; until test -e $A/old; do sleep 0.05; done
        : > $A/old/f; test -e $EXPORT/old/f; rm $A/old/f; test ! -e $EXPORT/old/f
        mkdir -p $THROUGH/new/d; touch $THROUGH/new/d/f; test -e $EXPORT/new/d/f
        """);
    assertThat(through.metric("names.applied")).isZero();
    assertThat(cluster.node("a").metric("names.applied")).isEqualTo(before);
  }
}
