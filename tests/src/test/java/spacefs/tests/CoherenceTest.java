package spacefs.tests;

import static org.assertj.core.api.Assertions.assertThat;

import java.util.function.LongSupplier;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;
import spacefs.cluster.NodeProcess;

/**
 * Faults that users of other FUSE filesystems have reported, each in its general form. No test
 * sleeps.
 */
class CoherenceTest {
  @RegisterExtension final SharedCluster cluster = new SharedCluster();

  @Test
  void appendsFromBothNodesLandWholeAndInOrder() {
    cluster.python(
        """
        def appender(root, tag, reopen):
            def job():
                fd = None
                for n in range(150):
                    if fd is None or reopen:
                        fd = os.open(root + '/log', os.O_WRONLY | os.O_APPEND | os.O_CREAT)
                    os.write(fd, b'%s %d %s\\n' % (tag, n, tag * (n * 37 % 900)))
                    if reopen:
                        os.close(fd)
            return job
        together(appender(A, b'p', False), appender(A, b'q', True), appender(B, b'r', False), appender(B, b's', True))
        assert read(A + '/log') == read(B + '/log')
        lines = read(B + '/log').splitlines()
        assert len(lines) == 600, len(lines)
        for tag in b'p', b'q', b'r', b's':
            assert [l for l in lines if l[:1] == tag] == [b'%s %d %s' % (tag, n, tag * (n * 37 % 900)) for n in range(150)]
        """);
  }

  @Test
  void aDestageChangesNoTimeThatAProgramHasSeen() {
    cluster.bash(
        """
        cd "$A"
        head -c 700K /dev/urandom > before; touch -d '2001-02-03 04:05:06.123456789' before
        cp -p before copied
        echo x > only-mtime; touch -m -d @-5.5 only-mtime
        echo x > untouched
        (exec 3> read-only; chmod 444 read-only; echo late >&3)
        seen=$(stat -c '%n %s %a %y' *); changed=$(stat -c %z *)
        drain
        for view in "$A" "$B" "$EXPORT"; do same "$(cd "$view"; stat -c '%n %s %a %y' *)" "$seen"; done
        same "$(stat -c %z *)" "$changed"
        same "$(stat -c %y "$EXPORT/copied" | cut -c 18-29)" 06.123456789
        """);
  }

  @Test
  void aModeSetOnANewFileIsSeenAtOnceAndNeverUndoesALaterOne() {
    cluster.python(
        """
        import itertools
        def mode(path): return os.stat(path).st_mode & 0o7777
        steps = [(A, 0o644), (A, 0o664), (A, 0o600), (A, 0o400), (B, 0o600), (B, 0o660), (A, None), (B, None), (A, 'sync')]
        for n, script in enumerate(itertools.product(steps, repeat=3)):
            name, want = '/f%d' % n, 0o600
            fd = os.open(A + name, os.O_WRONLY | os.O_CREAT, want); os.write(fd, b'x')
            for node, step in script + ((A, None), (B, None), (A, 'sync'), (os.environ['EXPORT'], None), (A, None)):
                if step == 'sync': os.fsync(fd)
                elif step: os.chmod(node + name, step); want = step
                else: assert mode(node + name) == want, (script, node, oct(mode(node + name)))
            os.close(fd)
        # The export is never more open than a program has asked.
        write(A + '/secret', b'x'); os.chmod(A + '/secret', 0o600)
        assert mode(os.environ['EXPORT'] + '/secret') == 0o600
        """);
  }

  @Test
  void aDestageTakesNoCapabilityThatWasGivenAfterTheWrite() {
    cluster.python(
        """
        net_raw = bytes.fromhex('01000002' + '00200000' + '00' * 12)
        for n, giver in enumerate((A, B)):
            name = '/p%d' % n
            with open(A + name, 'wb', 0) as f:
                f.write(b'program'); os.setxattr(giver + name, 'security.capability', net_raw); os.fsync(f.fileno())
            for view in A, B, os.environ['EXPORT']:
                assert os.getxattr(view + name, 'security.capability') == net_raw
        """);
  }

  @Test
  void anOlderLoggedWriteNeitherHidesNorUndoesALaterMtime() {
    cluster.python(
        """
        write(A + '/f', b'')
        a, b = (os.open(top + '/f', os.O_WRONLY) for top in (A, B))
        os.pwrite(a, b'a', 0)
        between = time.time_ns()
        os.pwrite(b, b'b', 5 << 18); os.fsync(b)
        seen = {os.stat(top + '/f').st_mtime_ns for top in (A, B, A)}
        os.fsync(a)
        seen |= {os.stat(top + '/f').st_mtime_ns for top in (A, B, os.environ['EXPORT'])}
        assert len(seen) == 1 and min(seen) > between, (seen, between)
        """);
  }

  @Test
  void aDestageRevivesNothingAndFollowsRenames() {
    cluster.bash(
        """
        for remover in "$A" "$B"; do
          mkdir -p "$A/top/sub"; echo 1 > "$A/top/sub/doomed"; echo 2 > "$A/top/moved"; echo 3 > "$A/replaced"
          mv "$remover/top" "$remover/other"; mv "$remover/other/moved" "$remover/replaced"; rm -r "$remover/other"
          drain
          for view in "$A" "$B" "$EXPORT"; do same "$(ls -A "$view")" replaced; holds "$view/replaced" 2; done
        done
        """);
  }

  @Test
  void aFollowerSeesOnlyBytesThatWereWritten() {
    cluster.python(
        """
        whole = bytes(1 + i % 251 for i in range(900_000))
        write(A + '/grows', b'')
        def grow():
            with open(A + '/grows', 'r+b', 0) as f:
                for at in range(0, len(whole), 4999):
                    f.write(whole[at:at + 4999])
        def follow():
            seen = b''
            with open(B + '/grows', 'rb', 0) as f:
                while len(seen) < len(whole):
                    seen += f.read(70_000)
                    assert whole.startswith(seen)
        def reread():
            seen = b''
            while len(seen) < len(whole):
                seen = read(B + '/grows')
                assert whole.startswith(seen)
        together(grow, follow, reread)
        """);
  }

  @Test
  void everyNameOfAFileIsTheSameFile() {
    cluster.bash(
        """
        mkdir "$A/d"; echo first > "$A/f"; ln "$B/f" "$B/d/g"; ln "$A/d/g" "$A/h"
        for view in "$A" "$B"; do
          same "$(stat -c '%i %h' "$view/f" "$view/d/g" "$view/h" | uniq)" "$(stat -c %i "$A/f") 3"; holds "$view/h" first
        done
        echo other > "$B/d/g"; chmod 640 "$B/h"; rm "$B/f"
        holds "$A/h" other; same "$(stat -c '%a %h' "$A/d/g")" '640 2'
        """);
  }

  @Test
  void recallsInBothDirectionsNeverDeadlock() {
    cluster
        .shell()
        .with("RUN_SECONDS", SharedCluster.effort(5, 60))
        .python(
            Scripts.PYTHON_HELPERS
                + """
        import random
        write(A + '/big', bytes(2 << 20))
        os.mkdir(A + '/d')
        end = time.monotonic() + int(os.environ['RUN_SECONDS'])
        def repeat(root, seed, step):
            def job():
                dice = random.Random(seed)
                while time.monotonic() < end:
                    failure = errno_of(step, root, dice)
                    assert failure in (None, errno.ENOENT), (step.__name__, failure)
            return job
        def names(root, dice):
            x, y = (f'{root}/{dice.choice([".", "d"])}/n{dice.randrange(6)}' for _ in 'xy')
            dice.choice([lambda: write(x, b'n'), lambda: os.rename(x, y), lambda: os.unlink(x)])()
        def scribble(root, dice):
            with open(root + '/big', 'r+b', 0) as f:
                os.pwrite(f.fileno(), dice.randbytes(30_000), dice.randrange(2_000_000))
        def scan(root, dice):
            assert len(read(root + '/big')) == 2 << 20
            for entry in os.scandir(root):
                entry.stat()
        together(*(repeat(root, root[-6:] + step.__name__, step) for root in (A, B) for step in (names, scribble, scan)))
        assert read(A + '/big') == read(B + '/big')
        for d in '', '/d':
            assert sorted(os.listdir(A + d)) == sorted(os.listdir(B + d))
        """);
  }

  @Test
  void namesThatComeAndGoAreSeenAtOnce() {
    cluster.python(
        """
        makers = [lambda p: write(p, b''), os.mkdir, lambda p: os.symlink('nowhere', p), os.mkfifo]
        for turn in range(60):
            here, there = (A, B) if turn % 3 else (B, A)
            assert not os.path.lexists(there + '/n') and os.listdir(there) == []
            makers[turn % 4](here + '/n')
            assert os.lstat(there + '/n').st_mode == os.lstat(here + '/n').st_mode
            assert errno_of(os.open, there + '/n', os.O_CREAT | os.O_EXCL) == errno.EEXIST
            os.rename(here + '/n', here + '/m')
            assert not os.path.lexists(there + '/n') and os.listdir(there) == ['m']
            (os.rmdir if turn % 4 == 1 else os.unlink)(here + '/m')
            assert not os.path.lexists(there + '/m')
        """);
  }

  @Test
  void aRewriteIsSeenThoughSizeAndTimeStayTheSame() {
    cluster.python(
        """
        write(A + '/f', bytes(300_000))
        held = os.open(B + '/f', os.O_RDONLY)
        for turn in range(1, 40):
            value = bytes([turn]) * 300_000
            with open(A + '/f', 'wb' if turn % 2 else 'r+b') as f:
                f.write(value)
            os.utime(A + '/f', (7, 7))
            assert os.pread(held, 400_000, 0) == value and read(B + '/f') == value, turn
        """);
  }

  @Test
  void storesToASharedMappingArriveAndOthersWritesShowInIt() {
    cluster.python(
        """
        write(A + '/m', b'.' * 20_001)
        def mapping(root):
            with open(root + '/m', 'r+b') as f:
                return mmap.mmap(f.fileno(), 0)
        here, there = mapping(A), mapping(B)
        for turn in range(10):
            writer, reader = (here, there) if turn % 2 else (there, here)
            writer[4090:4100] = b'%010d' % turn
            writer.flush()
            assert reader[4089:4101] == b'.%010d.' % turn, turn
        here[-1:] = b'!'
        here.flush()
        here.close()
        assert read(B + '/m') == b'.' * 4090 + b'%010d' % 9 + b'.' * 15_900 + b'!'
        """);
  }

  @Test
  void anOpenFileOutlivesItsName() {
    cluster.python(
        """
        for remover in A, B:
            for replace in False, True:
                os.mkdir(A + '/d')
                write(A + '/d/f', b'0123456789' * 50_000)
                held = [os.open(root + '/d/f', os.O_RDWR) for root in (A, B)]
                if replace:
                    write(remover + '/d/new', b'new')
                    os.rename(remover + '/d/new', remover + '/d/f')
                os.unlink(remover + '/d/f')
                os.rmdir(remover + '/d')
                assert os.listdir(A) == os.listdir(B) == os.listdir(os.environ['EXPORT']) == []
                os.pwrite(held[0], b'xy', 499_990)
                os.ftruncate(held[1], 499_993)
                for fd in held:
                    assert os.pread(fd, 99, 499_988) == b'89xy2' and os.fstat(fd).st_nlink == 0
                for fd in held:
                    os.close(fd)
        """);
  }

  @Test
  void changesMadeDirectlyInTheExportReachTheNodes() {
    cluster.bash(
        """
        everywhere() { for view in "$A" "$B"; do (cd "$view"; soon "$@"); done; }
        everywhere test ! -e f
        echo one > "$EXPORT/f"; everywhere holds f one
        echo two > "$EXPORT/f"; everywhere holds f two
        mkdir "$EXPORT/d"; mv "$EXPORT/f" "$EXPORT/d/g"; everywhere holds d/g two; everywhere test ! -e f
        echo six > "$EXPORT/new"; mv "$EXPORT/new" "$EXPORT/d/g"; everywhere holds d/g six
        chmod 755 "$EXPORT/d/g"; everywhere test -x d/g
        rm -r "$EXPORT/d"; everywhere test ! -e d
        """);
  }

  @Test
  void aLongDestageKeepsItsMtimeWhenAnotherNodeHasWrittenTheFileToo() {
    cluster.python(
        """
        data = os.urandom(24 << 20)
        for round in range(3):
            write(f'{A}/{round}', b'')
            a, b = os.open(f'{A}/{round}', os.O_RDWR), os.open(f'{B}/{round}', os.O_RDWR)
            os.pwrite(a, b'a', 1 << 20); os.pwrite(b, b'b', 0); os.pwrite(a, data, 1 << 20)
            written = os.fstat(a).st_mtime_ns
            os.fsync(b); os.fsync(a)
            assert os.stat(f'{os.environ["EXPORT"]}/{round}').st_mtime_ns == written
        """);
  }

  @Test
  void aSmallWriteMakesAReaderRefetchLittle() {
    NodeProcess reader = cluster.node("b");
    LongSupplier fetched =
        () ->
            reader.metric("read.server.bytes")
                + reader.metric("read.peer.bytes")
                + reader.metric("read.shared.bytes");
    cluster.bash(
        "head -c %dM /dev/urandom > \"$LOCAL/big\"; cp \"$LOCAL/big\" \"$A\"; cmp \"$LOCAL/big\" \"$B/big\""
            .formatted(SharedCluster.effort(64, 1024)));
    long before = fetched.getAsLong();
    cluster.bash(
        """
        for view in "$A" "$LOCAL"; do printf '%4096s' new | dd of="$view/big" bs=4k seek=5000 conv=notrunc status=none; done
        cmp "$LOCAL/big" "$B/big"
        """);
    assertThat(fetched.getAsLong() - before).isBetween(4096L, 4L << 20);
  }
}
