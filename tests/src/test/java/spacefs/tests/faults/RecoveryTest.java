package spacefs.tests.faults;

import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import spacefs.cluster.Cluster;
import spacefs.cluster.Daemon;
import spacefs.cluster.NodeProcess;
import spacefs.cluster.Shell;
import spacefs.cluster.Spacefs;
import spacefs.core.RocksStore;
import spacefs.core.Store;
import spacefs.rpc.proto.StoredServer;

/** What programs see when a node or the server dies, freezes or comes back. */
class RecoveryTest {
  /** Begins each Python program. {@code pause} waits until the test makes the step's file. */
  private static final String PAUSE =
      """
      import errno, fcntl, os, signal, subprocess, sys, time
      A, B, EXPORT = (os.environ[name] for name in ('A', 'B', 'EXPORT'))
      def pause(step):
          print(step, flush=True)
          while not os.path.exists(os.environ['STEPS'] + '/' + step): time.sleep(0.02)
      def fails(code, call):
          try: call()
          except OSError as e: return e.errno == code
      """;

  private static Cluster cluster;
  private static NodeProcess a;
  private static NodeProcess b;

  @BeforeAll
  static void start() {
    cluster = new Cluster();
    cluster.serve("--lease", "4s");
    a = cluster.mount("a");
    b = cluster.mount("b", "-o", "soft,timeout=8s");
  }

  @BeforeEach
  void setWatchdog() {
    cluster.sandbox().failAfter(Duration.ofMinutes(3));
  }

  @AfterAll
  static void stop() {
    cluster.close();
  }

  @Test
  void aKilledNodeReplaysWhatWasClosedAndOthersWaitForIt() {
    bash(
        """
        umask 77; seq 100000 > $A/replayed
        touch -m -d @1400000000 $A/replayed; chmod 644 $A/replayed; kill -9 $PID_A
        """);
    a.restart();

    bash("seq 100000 | cmp - $B/replayed; test $(stat -c %Y.%a $EXPORT/replayed) = 1400000000.644");
  }

  @Test
  void aFencedNodeAppliesWhatIsUnchallengedAndKeepsTheRest() {
    bash(
        """
        echo old | tee $A/quiet > $A/fought; sync $A/quiet $A/fought
        echo mine | tee -a $A/quiet >> $A/fought; kill -STOP $PID_A
        echo theirs > $B/fought; sync $B/fought
        kill -CONT $PID_A
        test "$(cat $A/fought)" = theirs
        test "$(cat $A/quiet $B/quiet | xargs)" = "old mine old mine"
        if "$SPACEFS" sync $A 2> $STEPS/said; then exit 1; fi; grep -q 'spacefs recover' $STEPS/said
        id=$("$SPACEFS" recover $A | awk '$2 == "fought" { print $1 }')
        echo old > $STEPS/saved; "$SPACEFS" recover $A --save $id --to $STEPS/saved
        test "$(xargs < $STEPS/saved)" = "old mine"
        "$SPACEFS" recover $A --discard $id
        test "$(cat $EXPORT/fought)" = theirs
        """);

    assertThat(cluster.server().log()).contains("is fenced");
  }

  @Test
  void aFrozenNodeServesNothingStaleAndItsLostLockIsAnError() {
    shell()
        .python(
            PAUSE
                + """
        open(B + '/cached', 'w').write('one')
        cached = os.open(A + '/cached', os.O_RDONLY); assert os.pread(cached, 9, 0) == b'one'
        mine = os.open(A + '/locked', os.O_RDWR | os.O_CREAT); fcntl.lockf(mine, fcntl.LOCK_EX)
        frozen = int(os.environ['PID_A'])
        thaw = subprocess.Popen(f'read line; sleep 1; kill -CONT {frozen}', shell=True, stdin=subprocess.PIPE)
        os.kill(frozen, signal.SIGSTOP)
        theirs = os.open(B + '/locked', os.O_RDWR); fcntl.lockf(theirs, fcntl.LOCK_EX)
        with open(B + '/cached', 'r+') as f: f.write('two')
        thaw.stdin.close()
        assert os.pread(cached, 9, 0) == b'two'
        assert fails(errno.EIO, lambda: os.write(mine, b'x'))
        assert os.fstat(theirs).st_size == 0
        """);
  }

  @Test
  void programsKeepTheirLocksFilesAndCachesThroughARestartOfTheServer() throws IOException {
    Daemon program =
        program(
            "restart",
            """
        data = os.urandom(4 << 20)
        with open(B + '/warm', 'wb') as f: f.write(data); os.fsync(f.fileno())
        assert open(A + '/warm', 'rb').read() == data
        lock = os.open(A + '/held', os.O_RDWR | os.O_CREAT); fcntl.flock(lock, fcntl.LOCK_EX)
        gone = os.open(A + '/gone', os.O_RDWR | os.O_CREAT); os.write(gone, b'still'); os.fsync(gone)
        os.unlink(A + '/gone')
        subprocess.run('mkdir $A/cwd; cp /bin/cat $A/cwd; touch $A/cwd/covered', shell=True, check=True)
        job = subprocess.Popen(['unshare', '-m', 'sh', '-ec', '''mount --bind /dev/null covered; echo; ./cat
            test -c covered; test "$(readlink /proc/self/cwd)" = $A/cwd'''], cwd=A + '/cwd', stdin=-1, stdout=-1)
        job.stdout.readline(); running = subprocess.Popen([A + '/cwd/cat'], stdin=-1)
        pause('ready')
        os.mkdir(A + '/made-while-down')
        assert os.readlink('/proc/%d/exe' % running.pid) == A + '/cwd/cat'
        job.communicate(); assert job.returncode == 0
        assert fails(errno.EAGAIN, lambda: fcntl.flock(os.open(B + '/held', os.O_RDWR), fcntl.LOCK_EX | fcntl.LOCK_NB))
        os.write(gone, b' here'); os.fsync(gone); assert os.pread(gone, 99, 0) == b'still here'
        with open(A + '/warm', 'rb') as f:
            os.posix_fadvise(f.fileno(), 0, 0, os.POSIX_FADV_DONTNEED); assert f.read() == data
        """);
    program.awaitOutput("ready");
    long cached = a.metric("read.local.bytes");
    cluster.server().kill();
    Files.createFile(steps().resolve("ready"));
    cluster.restartServer();

    assertThat(program.awaitExit()).as(program.log()).isZero();
    assertThat(a.metric("read.local.bytes") - cached).isGreaterThanOrEqualTo(4 << 20);
    Shell.await(
        "the unlinked file's space to be freed",
        () -> cluster.stateDir("server").resolve("unlinked").toFile().list().length == 0);
  }

  @Test
  void aLongDestageThatTheServersDeathCutsShortEndsWithTheRightBytesAndTimes() throws IOException {
    Daemon program =
        program(
            "long-destage",
            """
        import threading
        data = bytearray(os.urandom(48 << 20))
        mine = os.open(A + '/long', os.O_RDWR | os.O_CREAT); os.write(mine, data)
        syncing = threading.Thread(target=os.fsync, args=(mine,)); syncing.start()
        while os.stat(EXPORT + '/long').st_size < 8 << 20: time.sleep(0.001)
        os.kill(int(os.environ['PID_SERVER']), signal.SIGKILL)
        pause('killed')
        for at in range(0, len(data), 3 << 20):
            data[at:at + 5] = b'again'; os.pwrite(mine, b'again', at)
        written = os.fstat(mine).st_mtime_ns
        syncing.join(); os.fsync(mine)
        for view in EXPORT, A, B:
            assert open(view + '/long', 'rb').read() == data, view
            assert os.stat(view + '/long').st_mtime_ns == written, view
        """);
    program.awaitOutput("killed");
    Files.createFile(steps().resolve("killed"));
    cluster.restartServer();

    assertThat(program.awaitExit()).as(program.log()).isZero();
  }

  @Test
  void aProgramThatWaitsForADeadServerCanBeKilledAndASoftMountGivesUp() {
    bash("mkdir $B/covered; mount -t tmpfs tmpfs $B/covered; touch $B/covered/mark");
    cluster.server().kill();
    try {
      shell()
          .python(
              PAUSE
                  + """
          waiter = subprocess.Popen([sys.executable, '-c', '''if 1:
              import ctypes, os, signal
              signal.signal(signal.SIGUSR1, lambda *_: None); print(flush=True)
              ctypes.CDLL(None).mkdir(os.environb[b'A'] + b'/never', 0o755)'''], stdout=subprocess.PIPE)
          waiter.stdout.readline(); time.sleep(0.5); waiter.send_signal(signal.SIGUSR1)
          # The kernel checks the name that mkdir is given, and a failure there must not cost it its mount.
          check = subprocess.Popen(['mkdir', B + '/covered'], stderr=subprocess.DEVNULL)
          assert fails(errno.ETIMEDOUT, lambda: os.mkdir(B + '/soft'))
          assert check.wait() == 1
          assert waiter.poll() is None, 'a harmless signal ended the call'
          waiter.terminate(); assert waiter.wait() == -signal.SIGTERM
          """);
    } finally {
      cluster.restartServer();
    }
    bash("mkdir $A/after; test -d $B/after; test ! -e $B/never; test ! -e $A/soft");
    bash("test -e $B/covered/mark; umount $B/covered");
  }

  @Test
  void aSyncDoesNotVouchForWhatTheServersLossOfPowerMayHaveTaken() throws IOException {
    bash(
        """
        seq 1000 > $A/source; sync $A/source; mkdir $B/moves; touch $A/moves/old; sync $A/moves
        cp $A/source $A/copied; cp $A/source $A/safe; sync $A/safe; mv $A/moves/old $A/moves/new
        touch $A/tagged; sync $A/tagged; setfattr -n user.tag $A/tagged
        mkdir $A/logged; echo new > $A/logged/old; mv $A/logged/old $A/logged/new; cat $B/logged/new; sync $A
        """);
    cluster.server().kill();
    bash(
        "if timeout 2 \"$SPACEFS\" sync $A; then exit 1; fi"); // This one must not take the report.
    // The server knows a power cut by finding its state from another boot.
    try (Store state =
        RocksStore.open(cluster.stateDir("server"), "server", "spacefs server state 2", 1 << 20)) {
      byte[] key = {'e'};
      state.put(
          key,
          StoredServer.parseFrom(state.get(key)).toBuilder()
              .setBoot("other")
              .build()
              .toByteArray());
    }
    cluster.restartServer();

    bash(
        """
        sync $A/source $A/safe $A/logged/new; test "$(ls $EXPORT/logged)" = new
        for lost in $A/{copied,moves,tagged}; do if sync $lost; then exit 1; fi; sync $lost; done
        if "$SPACEFS" sync $A 2> $STEPS/said; then exit 1; fi; grep -q 'lost power' $STEPS/said
        "$SPACEFS" sync $A; "$SPACEFS" sync $B || "$SPACEFS" sync $B
        """);
  }

  @Test
  void aSyncToTheLogFailsOnceTheWritesHaveBeenSetAside() {
    NodeProcess c = cluster.mount("c", "-o", "fsync=log");
    shell()
        .with("C", c.mountPoint())
        .with("PID_C", c.daemon().pid())
        .python(
            PAUSE
                + """
        mine = os.open(os.environ['C'] + '/table', os.O_RDWR | os.O_CREAT); os.write(mine, b'mine')
        os.kill(int(os.environ['PID_C']), signal.SIGSTOP)
        with open(B + '/table', 'w') as f: f.write('theirs'); f.flush(); os.fsync(f.fileno())
        os.kill(int(os.environ['PID_C']), signal.SIGCONT)
        assert open(os.environ['C'] + '/table').read() == 'theirs'
        assert fails(errno.EIO, lambda: os.fsync(mine))
        """);
  }

  private static Path steps() {
    return cluster.sandbox().directory("steps");
  }

  private static Map<String, String> variables() {
    return Map.of(
        "A",
        a.mountPoint().toString(),
        "B",
        b.mountPoint().toString(),
        "EXPORT",
        cluster.export().toString(),
        "STEPS",
        steps().toString(),
        "PID_A",
        String.valueOf(a.daemon().pid()),
        "PID_SERVER",
        String.valueOf(cluster.server().pid()),
        "SPACEFS",
        Spacefs.LAUNCHER.toString());
  }

  private static Daemon program(String name, String python) {
    return cluster.sandbox().start(name, List.of("python3", "-c", PAUSE + python), variables());
  }

  private static Shell shell() {
    Shell shell = new Shell();
    variables().forEach(shell::with);
    return shell;
  }

  private static void bash(String script) {
    shell().bash(script);
  }
}
