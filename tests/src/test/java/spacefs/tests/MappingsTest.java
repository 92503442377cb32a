package spacefs.tests;

import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** Shared mappings on several nodes, and the other calls that go by the kernel's own size. */
class MappingsTest {
  @RegisterExtension final SharedCluster cluster = new SharedCluster();

  @Test
  void nodesThatStoreToOnePageAllKeepTheirBytes() {
    cluster.python(
        """
        write(A + '/f', b'.' * 4096)
        def store(top, mine):
            m = mmap.mmap(os.open(top + '/f', os.O_RDWR), 0)
            for n in range(mine, 400, 2):
                m[n] = b'ab'[mine]
                if n % 7 == 0: m.flush()
            m.flush()
        together(lambda: store(A, 0), lambda: store(B, 1))
        assert read(A + '/f') == read(B + '/f') == (b'ab' * 200).ljust(4096, b'.')

        m = mmap.mmap(os.open(A + '/f', os.O_RDWR), 0)
        m[0:1] = b'.'
        os.pwrite(os.open(B + '/f', os.O_WRONLY), b'!', 1); m.flush()
        assert read(B + '/f')[:3] == b'.!a'
        """);
  }

  @Test
  void storesSurviveWhenThereAreTooManyPagesToKeepCopiesOf() {
    cluster.python(
        """
        size = 140 << 20
        write(A + '/f', b'.' * size)
        m = mmap.mmap(os.open(A + '/f', os.O_RDWR), 0)
        m[0:1] = b'a'
        assert m.find(b'?') < 0
        os.pwrite(os.open(B + '/f', os.O_WRONLY), b'b', 1); m.flush()
        assert os.pread(os.open(B + '/f', os.O_RDONLY), 3, 0) == b'ab.'
        os.unlink(A + '/f')
        """);
  }

  @Test
  void aLockHandsOnWhatWasStoredUnderIt() {
    cluster.python(
        """
        write(A + '/f', bytes(4096))
        def count(top, lock):
            fd = os.open(top + '/f', os.O_RDWR)
            counter = memoryview(mmap.mmap(fd, 0)).cast('q')
            for _ in range(40):
                lock(fd, fcntl.LOCK_EX); counter[0] += 1; lock(fd, fcntl.LOCK_UN)
        for lock in fcntl.flock, fcntl.lockf:
            together(lambda: count(A, lock), lambda: count(B, lock))
        assert read(B + '/f')[:2] == bytes([160, 0])
        """);
  }

  @Test
  void callsThatUseTheKernelsSizeFollowAnotherNodesWrites() {
    cluster.python(
        """
        write(A + '/f', b'one ')
        source, writer = os.open(B + '/f', os.O_RDONLY), os.open(A + '/f', os.O_WRONLY | os.O_APPEND)
        out, into = os.pipe()
        def sent():
            return os.read(out, os.sendfile(into, source, 0, 60000))
        expected = b'one '
        assert sent() == expected
        os.rename(A + '/f', A + '/moved')
        for more in b'two ', b'x' * 4089, b'y' * 9000:
            os.write(writer, more); expected += more
            until(lambda: (got := sent()) == expected or not expected.startswith(got) and 1 / 0)
        os.truncate(A + '/moved', 2)
        until(lambda: sent() == b'on')
        """);
  }

  @Test
  void aMappingReachesAsFarAsTheBytesThatItHasSeenSay() {
    cluster.python(
        """
        import ctypes
        libc = ctypes.CDLL(None); libc.mmap.restype = ctypes.c_size_t
        write(A + '/f', bytes(8192))
        at = libc.mmap(None, 8 << 20, mmap.PROT_READ, mmap.MAP_SHARED, os.open(B + '/f', os.O_RDONLY), 0)
        writer = os.open(A + '/f', os.O_WRONLY)
        for n in range(1, 6):
            os.pwrite(writer, b'%d' % n, n << 20); os.pwrite(writer, bytes([n]), 0)
            until(lambda: ctypes.string_at(at, 1)[0] == n)
            assert ctypes.string_at(at + (n << 20), 1) == b'%d' % n
        """);
  }

  @Test
  void sqliteWithAWriteAheadLogIsOpenOnOneNodeAtATime() {
    cluster.python(
        """
        import sqlite3
        def insert(top):
            db = sqlite3.connect(top + '/db', isolation_level=None)
            db.executescript('pragma journal_mode=wal; create table if not exists t(x); insert into t values (1)')
            return db
        def refused():
            try: insert(B)
            except sqlite3.OperationalError: return
            assert False, 'two nodes had it open'
        go, tell = os.pipe()
        def others():
            os.read(go, 1); together(refused, lambda: insert(A).close())
        waiting = os.fork()
        if waiting == 0:
            others(); os._exit(0)
        first = insert(A); os.write(tell, b'!')
        assert os.waitpid(waiting, 0)[1] == 0
        first.close()
        assert insert(B).execute('select count(*) from t').fetchone() == (3,)
        """);
  }

  @Test
  void lmdbHasWritersOnOneNodeAndReadersOnAny() {
    cluster.python(
        """
        def elsewhere(code):
            return subprocess.run([sys.executable, '-c', 'import lmdb; ' + code, B], capture_output=True, text=True)
        import lmdb
        db = lmdb.open(A + '/db', map_size=1 << 26)
        for n in range(1, 4):
            with db.begin(write=True) as change:
                change.put(b'%d' % n, bytes(300000))
            seen = elsewhere("import sys; print(lmdb.open(sys.argv[1] + '/db', readonly=True).stat()['entries'])")
            assert seen.stdout == '%d\\n' % n, seen
        put = "import sys; change = lmdb.open(sys.argv[1] + '/db').begin(write=True); change.put(b'k', b'v'); change.commit()"
        assert 'busy' in elsewhere(put).stderr
        db.close()
        assert elsewhere(put).returncode == 0
        assert lmdb.open(A + '/db').stat()['entries'] == 4
        """);
  }

  @Test
  void asynchronousWritesDoNotStarveTheReadsThatTheyWaitFor() {
    cluster.bash(
        """
        head -c 2M /dev/zero > "$A/f"
        fio --filename="$A/f" --size=2m --time_based --runtime=%d --invalidate=0 --output=/dev/null \\
          --name=write --ioengine=libaio --direct=1 --rw=write --bs=4k --iodepth=512 --iodepth_batch_submit=512 \\
          --name=read --ioengine=psync --rw=read --bs=256k --numjobs=2
        cmp "$A/f" "$B/f"
        """
            .formatted(SharedCluster.effort(2, 60)));
  }
}
