package spacefs.tests;

import static java.util.Objects.requireNonNull;
import static org.assertj.core.api.Assertions.assertThat;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;
import spacefs.cluster.Cluster;
import spacefs.cluster.Daemon;
import spacefs.cluster.Host;
import spacefs.cluster.NodeProcess;
import spacefs.cluster.Shell;
import spacefs.cluster.Spacefs;

/**
 * Runs this build together with a released one. {@code bin/soak upgrade} builds that release and
 * runs these tests; CI does not.
 */
class UpgradeSoak {
  enum Release {
    OLD,
    NEW;

    Path launcher() {
      return this == NEW
          ? Spacefs.LAUNCHER
          : Path.of(requireNonNull(System.getProperty("spacefs.released"), "run bin/soak upgrade"));
    }

    Release other() {
      return this == NEW ? OLD : NEW;
    }
  }

  /** Holds locks and open files, and at each line of its input writes to them and checks them. */
  private static final String PROGRAM =
      """
      import fcntl, os, sys
      A = os.environ['A']
      journal = os.open(A + '/journal', os.O_RDWR | os.O_CREAT); fcntl.lockf(journal, fcntl.LOCK_EX)
      held = os.open(A + '/held', os.O_RDWR | os.O_CREAT); fcntl.flock(held, fcntl.LOCK_EX)
      gone = os.open(A + '/gone', os.O_RDWR | os.O_CREAT); os.unlink(A + '/gone')
      os.mkdir(A + '/cwd'); os.chdir(A + '/cwd')
      written = b''
      print('ready', flush=True)
      for line in sys.stdin:
          if line.startswith('write'):
              more = line.encode() * 20000; written += more
              for fd in journal, gone: assert os.write(fd, more) == len(more)
          else:
              for fd in journal, gone: os.fsync(fd); assert os.pread(fd, 1 << 24, 0) == written
              assert open(os.environ['EXPORT'] + '/journal', 'rb').read() == written
              open(line.strip(), 'w').close()
          print('did', line, flush=True)
      """;

  private static final String LOCKS_ARE_HELD =
      """
      import fcntl, os
      for name, lock in ('journal', fcntl.lockf), ('held', fcntl.flock):
          try: lock(os.open(os.environ['B'] + '/' + name, os.O_RDWR), fcntl.LOCK_EX | fcntl.LOCK_NB)
          except BlockingIOError: continue
          raise SystemExit(name + ' is not locked')
      """;

  private static final String CHANGES_ARE_SEEN =
      """
      see() {
        echo one > $1/f; test "$(cat $2/f)" = one
        echo two >> $2/f; test "$(xargs < $1/f)" = "one two"
        chmod 600 $1/f; chown 7:8 $1/f; test $(stat -c %a.%u.%g $2/f) = 600.7.8
        setfattr -n user.a -v b $1/f; test $(getfattr --absolute-names --only-values -n user.a $2/f) = b
        mkdir $1/d; mv $1/f $1/d/g; test ! -e $2/f; ln $2/d/g $2/h; test $(stat -c %h $1/d/g) = 2
        truncate -s 3 $1/h; test "$(cat $2/d/g)" = one
        flock $1/h true; flock -w 20 $2/h true
        rm -r $1/d $1/h; test ! -e $2/d
      }
      see $A $B; see $B $A
      """;

  private final Cluster cluster = new Cluster();

  @AfterEach
  void stop() {
    cluster.close();
  }

  @ParameterizedTest
  @EnumSource
  void aMountKeepsRunningWhileItsServerAndPeerChangeRelease(Release release) throws IOException {
    cluster.serve(install("server", Release.OLD), cluster.export());
    NodeProcess a = cluster.mount(install("a", release), "a", Cluster.PATIENT);
    NodeProcess b = cluster.mount(install("b", Release.OLD), "b", Cluster.PATIENT);
    Shell shell = new Shell().with("A", a.mountPoint()).with("B", b.mountPoint());
    Daemon program =
        cluster
            .sandbox()
            .start(
                "program",
                List.of("python3", "-c", PROGRAM),
                Map.of("A", a.mountPoint().toString(), "EXPORT", cluster.export().toString()));
    program.awaitOutput("ready");
    int step = 0;
    for (Release next : List.of(Release.NEW, Release.OLD, Release.NEW)) {
      step(program, "write-before-" + ++step);
      install("server", next);
      assertThat(cluster.server().terminate()).isZero();
      cluster.restartServer();
      step(program, "write-after-" + step);
      shell.python(LOCKS_ARE_HELD);
      step(program, "check-" + step);
      shell.bash(CHANGES_ARE_SEEN);

      b.unmount();
      install("b", next);
      b.restart();
      shell.python(LOCKS_ARE_HELD);
      shell.bash(CHANGES_ARE_SEEN + "cmp $A/journal $B/journal; test -e $B/cwd/check-" + step);
      assertServesBlocks(a, b, "from-a-" + step);
      assertServesBlocks(b, a, "from-b-" + step);
    }
    a.sync();
    assertThat(a.status().getAsJsonArray("errors")).isEmpty();
    assertThat(cluster.sandbox().logs()).doesNotContain("fenced", "ERROR");
  }

  @Test
  void anOldNodeSharesDirectoriesWithOneThatLogsNames() throws IOException {
    cluster.serve(install("server", Release.NEW), cluster.export());
    NodeProcess a = cluster.mount(install("a", Release.NEW), "a");
    NodeProcess b = cluster.mount(install("b", Release.OLD), "b");
    new Shell()
        .with("A", a.mountPoint())
        .with("B", b.mountPoint())
        .bash(
            Scripts.HELPERS
                + """
        show() (cd $1; find . -printf '%p %y %m %n %i %T@\\n' | sort; find . -type f | sort | xargs cat)
        for round in $(seq 20); do
          mkdir -p $A/t$round/d; echo $round > $A/t$round/d/f; ln $A/t$round/d/f $A/t$round/g; mv $A/t$round/{d,e}
          holds $B/t$round/e/f $round; echo old > $B/t$round/g; holds $A/t$round/e/f old
        done
        mkdir $B/many; for i in $(seq 100); do echo $i > $B/many/$i; done; sync $B/many/*; ls -l $A/many > /dev/null
        for i in $(seq 100); do
          echo new >> $B/many/$i; same "$(xargs < $A/many/$i)" "$i new"
          rm $A/many/$i; test ! -e $B/many/$i; : > $B/many/b$i; test -e $A/many/b$i
        done
        same "$(show $A)" "$(show $B)"
        """);
    assertThat(a.metric("names.applied")).isGreaterThanOrEqualTo(80);
  }

  @ParameterizedTest
  @EnumSource
  void theOtherReleaseReplaysAKilledNodesLog(Release release) throws IOException {
    cluster.serve(install("server", release), cluster.export());
    NodeProcess a = cluster.mount(install("a", release), "a");
    Shell shell =
        new Shell()
            .with("A", a.mountPoint())
            .with("EXPORT", cluster.export())
            .with("NODE", a.daemon().pid())
            .with("SERVER", cluster.server().pid());
    shell.python(
        """
        import os, signal
        f = os.open(os.environ['A'] + '/f', os.O_WRONLY | os.O_CREAT); os.write(f, b'x')
        os.kill(int(os.environ['SERVER']), signal.SIGKILL)
        os.write(f, b'x' * 999999); os.close(f)
        os.kill(int(os.environ['NODE']), signal.SIGKILL)
        """);
    install("server", release.other());
    install("a", release.other());
    cluster.restartServer();
    a.restart();
    a.sync();

    assertThat(cluster.export().resolve("f")).hasContent("x".repeat(1_000_000));
  }

  @ParameterizedTest
  @EnumSource
  void theOtherReleasesCommandsControlADaemon(Release release) throws IOException {
    cluster.serve(install("server", release), cluster.export());
    NodeProcess a = cluster.mount(install("a", release), "a");
    Shell shell =
        new Shell()
            .with("S", release.other().launcher())
            .with("A", a.mountPoint())
            .with("STATE", a.stateDir())
            .with("EXPORT", cluster.export())
            .with("TRACE", cluster.sandbox().path("trace.csv"));

    assertThat(shell.bash("$S status $A --json")).contains("\"connected\": true");
    assertThat(shell.bash("$S status $EXPORT"))
        .contains(cluster.address().replaceFirst(".*:", ":"));
    shell.bash(
        """
        seq 100000 > $A/f; $S sync $A; seq 100000 | cmp - $EXPORT/f
        for command in warm where tokens pin unpin evict refresh; do $S $command $A/f; done
        $S nodes $A; $S recover $A; $S trace $A --duration 1s --output $TRACE
        if $S recover $STATE --salvage-log; then echo "it opened a log that is in use"; exit 1; fi
        echo last > $A/g; $S umount $A; grep -q last $EXPORT/g
        """);
    assertThat(a.daemon().awaitExit()).isZero();
  }

  private void assertServesBlocks(NodeProcess holder, NodeProcess reader, String name) {
    Shell shell =
        new Shell()
            .with("FILE", cluster.export().resolve(name))
            .with("HELD", holder.mountPoint().resolve(name))
            .with("READ", reader.mountPoint().resolve(name));
    long before = reader.metric("read.peer.bytes");
    // A peer that has just restarted is left alone for a moment, so it may take several files.
    Shell.await(
        "blocks from the peer",
        () -> {
          shell.bash(
              """
              head -c 2M /dev/urandom > $HELD; sync $HELD; cmp $FILE $HELD; sleep 0.5
              cmp $FILE $READ; rm $HELD
              """);
          return reader.metric("read.peer.bytes") > before;
        });
  }

  private static void step(Daemon program, String name) {
    program.tell(name);
    program.awaitOutput("did " + name);
  }

  /** Chooses the release that a daemon runs from its next start on, as a package would. */
  @CanIgnoreReturnValue
  private Host install(String daemon, Release release) throws IOException {
    Path link = cluster.sandbox().path(daemon + ".launcher");
    Files.deleteIfExists(link);
    Files.createSymbolicLink(link, release.launcher());
    return new Host("127.0.0.1", List.of("sh", "-c", "shift; exec \"$0\" \"$@\"", link.toString()));
  }
}
