package spacefs.tests;

import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;
import spacefs.cluster.Shell;

/**
 * What each call does, on both bindings. A local disk takes the same tests, which shows that they
 * are right.
 */
class CallsTest {
  @RegisterExtension final SharedCluster cluster = new SharedCluster();

  enum Where {
    LOCAL,
    KERNEL,
    JNR_FUSE
  }

  /** The scripts act in {@code $A} and look at the outcome in {@code $B}. */
  private Shell shell(Where where) {
    return switch (where) {
      case LOCAL -> cluster.shell().with("A", cluster.local()).with("B", cluster.local());
      case KERNEL -> cluster.shell();
      case JNR_FUSE ->
          cluster.shell().with("A", cluster.on(cluster.node("jnr", "--binding", "jnr-fuse")));
    };
  }

  @ParameterizedTest
  @EnumSource
  void aLockFileCanBeRemovedWhileAnotherWaitsForIt(Where where) {
    shell(where)
        .python(
            Scripts.PYTHON_HELPERS
                + """
        import fcntl, threading, time
        mine, theirs = (os.open(A + '/lock', os.O_RDWR | os.O_CREAT) for _ in range(2))
        fcntl.flock(mine, fcntl.LOCK_EX)
        waiter = threading.Thread(target=fcntl.flock, args=(theirs, fcntl.LOCK_EX))
        waiter.start(); time.sleep(0.2)
        os.unlink(A + '/lock')
        assert waiter.is_alive()
        fcntl.flock(mine, fcntl.LOCK_UN); waiter.join()
        """);
  }

  @ParameterizedTest
  @EnumSource
  void aFileAndTheOneThatReplacedItAreReadApart(Where where) {
    shell(where)
        .python(
            Scripts.PYTHON_HELPERS
                + """
        write(B + '/f', b'o' * 99999); old = os.open(A + '/f', os.O_RDONLY)
        write(B + '/g', b'n' * 99999); os.rename(B + '/g', B + '/f'); new = os.open(A + '/f', os.O_RDONLY)
        for fd, byte in [(old, b'o'), (new, b'n')] * 2:
            assert os.pread(fd, 99999, 0) == byte * 99999
        """);
  }

  @ParameterizedTest
  @EnumSource
  void namesAndLinkTargetsAreBytes(Where where) {
    shell(where)
        .python(
            Scripts.PYTHON_HELPERS
                + """
        a, b = os.fsencode(A) + b'/', os.fsencode(B) + b'/'
        names = [b'x' + bytes([c]) for c in range(1, 256) if c != 47] + ['\\u00e9'.encode(), 'e\\u0301'.encode(), b'\\xff' * 255]
        for name in names:
            write(a + name, name)
        for view in a, b:
            assert sorted(os.listdir(view)) == sorted(names)
            assert all(read(view + name) == name for name in names)
        assert errno_of(write, a + b'y' * 256, b'') == errno.ENAMETOOLONG
        os.symlink(b'\\x80/' * 2000, a + b'\\x81')
        os.rename(a + b'\\x81', a + b'\\x82')
        assert os.readlink(a + b'\\x82') == os.readlink(b + b'\\x82') == b'\\x80/' * 2000
        """);
  }

  @ParameterizedTest
  @EnumSource
  void attributesAreKeptExactly(Where where) {
    shell(where)
        .bash(
            Scripts.HELPERS
                + """
        export TZ=UTC; cd "$A"; umask 027
        : > f; mkdir d; mkfifo p; mknod c c 259 70000
        touch -d @1000.000000001 f; touch -m -d @2000.999999999 f; chown 12 f; chgrp 34 f
        setfattr -n user.k -v 0x00ff f; setfattr -n user.empty f; setfattr -n user.gone -v 1 f; setfattr -x user.gone f
        for view in "$A" "$B"; do
          cd "$view"
          same "$(stat -c '%a %u %g %.9X %.9Y' f)" '640 12 34 1000.000000001 2000.999999999'
          same "$(stat -c '%A %t %T' d p c | xargs)" 'drwxr-x--- 0 0 prw-r----- 0 0 crw-r----- 103 11170'
          same "$(getfattr -d -e hex f | xargs)" '# file: f user.empty=0x user.k=0x00ff'
        done
        same "$(stat -f -c '%S %b %l' "$A")" "$(stat -f -c '%S %b %l' "$EXPORT")"
        """);
  }

  @ParameterizedTest
  @EnumSource
  void contentsCanBeWrittenInEveryWay(Where where) {
    shell(where)
        .bash(
            Scripts.HELPERS
                + """
        head -c 3M /dev/urandom > "$LOCAL/source"
        shape() {
          dd if="$LOCAL/source" of="$1" bs=1M oflag=direct status=none
          truncate -s 1000001 "$1"; truncate -s 2M "$1"; echo tail >> "$1"
          fallocate -p -o 5000 -l 300000 "$1"; fallocate -l 4M "$1"
          dd if="$LOCAL/source" of="$1" bs=777 seek=3000 count=9 conv=notrunc,fsync status=none
        }
        shape "$LOCAL/expected"; shape "$A/f"; cp "$A/f" "$A/copy"
        for file in "$A/f" "$B/f" "$B/copy"; do cmp "$LOCAL/expected" "$file"; done
        dd if="$A/f" bs=64k iflag=direct status=none | cmp "$LOCAL/expected"
        cp /bin/echo "$A"; same "$("$A/echo" runs)" runs
        """);
  }

  @ParameterizedTest
  @EnumSource
  void aLongListingHasEachNameOnceWhileNamesAreDeleted(Where where) {
    shell(where)
        .with("NAMES", SharedCluster.effort(600, 5000))
        .python(
            Scripts.PYTHON_HELPERS
                + """
        names = ['%04d' % n + 'x' * (n % 200) for n in range(int(os.environ['NAMES']))]
        for name in names:
            os.mknod(B + '/' + name)
        seen = []
        for entry in os.scandir(A):
            seen.append(entry.name)
            os.unlink(entry.path)
        assert sorted(seen) == names and os.listdir(B) == []
        """);
  }

  @ParameterizedTest
  @EnumSource
  void permissionsAreTheCallingUsers(Where where) {
    shell(where)
        .bash(
            Scripts.HELPERS
                + """
        cd "$A"; umask 022
        install -d -m 2770 -g 500 team; install -d -m 1777 sticky; install -m 600 /dev/null secret
        refused 'Permission denied' as 101:101 cat secret; refused 'Permission denied' as 101:101 touch new; refused 'Permission denied' as 101:101 touch team/f
        as 101:500 touch team/f; as 101:500 mkdir team/d; as 101:101 touch sticky/f
        same "$(cd "$B"; stat -c '%u:%g %a' team/f team/d sticky/f | xargs)" '101:500 644 101:500 2755 101:101 644'
        refused 'not permitted' as 102:102 rm -f sticky/f; refused 'not permitted' as 102:102 chmod 666 sticky/f; refused 'not permitted' as 101:101 chown 102 sticky/f
        as 101:500 chgrp 500 sticky/f
        chmod 644 "$B/secret"; as 101:101 cat secret; chmod 600 "$B/secret"; refused 'Permission denied' as 101:101 cat secret
        for change in 'echo x >> s' 'truncate -s 9 s'; do
          install -m 6777 /dev/null s; as 101:101 sh -c "$change"; same "$(stat -c %a "$B/s")" 777
        done
        """);
  }

  @ParameterizedTest
  @EnumSource
  void locksExcludeWaitAndEndWithTheirOwner(Where where) {
    shell(where)
        .python(
            Scripts.PYTHON_HELPERS
                + """
        import struct
        write(A + '/l', b'')
        class Alarm(Exception):
            pass
        def ring(*_):
            raise Alarm
        signal.signal(signal.SIGALRM, ring)
        for take in fcntl.flock, lambda fd, how: fcntl.lockf(fd, how, 10, 100):
            for holding, asking in (A, B), (B, A):
                ready, tell = os.pipe()
                holder = os.fork()
                if holder == 0:
                    take(os.open(holding + '/l', os.O_RDWR), fcntl.LOCK_SH)
                    os.write(tell, b'!')
                    signal.pause()
                os.read(ready, 1)
                fd = os.open(asking + '/l', os.O_RDWR)
                assert errno_of(take, fd, fcntl.LOCK_EX | fcntl.LOCK_NB) == errno.EAGAIN
                take(fd, fcntl.LOCK_SH | fcntl.LOCK_NB)
                take(fd, fcntl.LOCK_UN)
                if take is not fcntl.flock:
                    found = fcntl.fcntl(fd, fcntl.F_GETLK, struct.pack('hhqqi4x', fcntl.F_WRLCK, 0, 0, 0, 0))
                    assert struct.unpack('hhqqi4x', found)[:4] == (fcntl.F_RDLCK, 0, 100, 10)
                    fcntl.lockf(fd, fcntl.LOCK_EX | fcntl.LOCK_NB, 0, 110)
                signal.setitimer(signal.ITIMER_REAL, 0.2)
                try:
                    take(fd, fcntl.LOCK_EX)
                    assert False, 'got a lock that is held'
                except Alarm:
                    pass
                killer = threading.Timer(0.1, os.kill, (holder, signal.SIGKILL))
                killer.start()
                take(fd, fcntl.LOCK_EX)
                killer.join()
                os.waitpid(holder, 0)
                take(fd, fcntl.LOCK_UN)
                os.close(fd)
        """);
  }

  @ParameterizedTest
  @EnumSource(names = {"LOCAL", "KERNEL"})
  void holesAndRenameFlagsWork(Where where) {
    shell(where)
        .python(
            Scripts.PYTHON_HELPERS
                + """
        import ctypes
        with open(A + '/sparse', 'wb') as f:
            f.write(b'x' * 4096)
            f.seek(64 << 20)
            f.write(b'y')
        fd = os.open(B + '/sparse', os.O_RDONLY)
        assert os.lseek(fd, 0, os.SEEK_HOLE) == 4096 and os.lseek(fd, 4096, os.SEEK_DATA) == 64 << 20
        libc = ctypes.CDLL(None, use_errno=True)
        def rename(flags):
            return libc.renameat2(-100, os.fsencode(A + '/p'), -100, os.fsencode(A + '/q'), flags) and ctypes.get_errno()
        write(A + '/p', b'P')
        write(A + '/q', b'Q')
        assert rename(1) == errno.EEXIST and read(B + '/p') == b'P'
        assert rename(2) == 0 and (read(B + '/p'), read(B + '/q'), read(A + '/q')) == (b'Q', b'P', b'P')
        """);
  }

  @ParameterizedTest
  @EnumSource(names = {"LOCAL", "KERNEL"})
  void aFileWithoutANameCanBeGivenOne(Where where) {
    shell(where)
        .python(
            Scripts.PYTHON_HELPERS
                + """
                def link(fd, name):
                    os.link('/proc/self/fd/%d' % fd, name, dst_dir_fd=os.open(A, os.O_RDONLY), follow_symlinks=True)
                os.umask(0o027)
                fd = os.open(A, os.O_TMPFILE | os.O_RDWR, 0o666); os.write(fd, b'whole')
                assert os.listdir(B) == [] and os.fstat(fd).st_nlink == 0 and os.pread(fd, 9, 0) == b'whole'
                link(fd, 'f')
                assert os.fstat(fd).st_nlink == 1; os.close(fd)
                assert read(B + '/f') == b'whole' and os.stat(B + '/f').st_mode == 0o100640
                assert errno_of(link, os.open(A, os.O_TMPFILE | os.O_RDWR | os.O_EXCL), 'g') == errno.ENOENT
                """);
  }

  @Test
  void birthTimesAndDistantTimesAreTheExports() {
    cluster.bash(
        """
        for time in -99999999999 -1.5 0 4294967296.7 999999999999; do echo x > "$A/$time"; touch -m -d "@$time" "$A/$time"; done
        mknod "$A/device" c 259 70000
        times() { (cd "$1"; stat -c '%n %.9Y %.9W %t %T' -- *); }
        before=$(times "$A"); same "$(times "$B")" "$before"
        sync "$A"/[-0-9]*; same "$(times "$EXPORT")" "$before"
        """);
  }

  @Test
  void aReadOnlyMountRefusesChangesAndFollowsOthers() {
    cluster
        .shell()
        .with("R", cluster.on(cluster.node("ro", "-o", "ro")))
        .bash(
            Scripts.HELPERS
                + """
        for n in 1 2 3; do echo $n > "$A/f"; holds "$R/f" $n; done
        refused Read-only touch "$R/g"; refused Read-only rm "$R/f"; flock -n "$R/f" true
        """);
  }
}
