package spacefs.tests;

import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** A write that the export cannot take fails at once, and one that asks for a sync gets it. */
class RefusedWritesTest {
  @RegisterExtension final SharedCluster cluster = new SharedCluster();

  @Test
  void immutableAndAppendOnlyFilesAreTreatedAsInTheExport() {
    cluster.bash(
        """
        cd "$A"; echo one | tee fixed > growing; sync fixed growing
        trap 'chattr -ia "$EXPORT"/*' EXIT; chattr +i "$EXPORT/fixed"; chattr +a "$EXPORT/growing"; sleep 1.1
        refused 'not permitted' sh -c 'echo two >> fixed'; refused 'not permitted' sh -c 'echo two 1<> growing'
        echo two >> growing
        for view in "$A" "$B" "$EXPORT"; do holds "$view/fixed" one; same "$(xargs < "$view/growing")" 'one two'; done
        chattr -i "$EXPORT/fixed"; echo two > fixed; holds "$B/fixed" two
        """);
  }

  @Test
  void aFullOrReadOnlyFilesystemRefusesTheWriteItself() {
    cluster.bash(
        """
        mkdir "$EXPORT/small"; mount -t tmpfs -o size=16m tmpfs "$EXPORT/small"; trap 'umount -l "$EXPORT/small"' EXIT
        touch "$EXPORT/small/old"; soon test -e "$A/small/old"; cd "$A/small"
        refused 'No space left' dd if=/dev/urandom of=big bs=256k count=100
        sync big; cmp big "$EXPORT/small/big"; cmp big "$B/small/big"
        : > big; echo fits > old; sync old; holds "$EXPORT/small/old" fits
        mount -o remount,ro "$EXPORT/small"; sleep 1.1
        refused 'Read-only' sh -c 'echo more >> old'; holds "$B/small/old" fits
        """);
  }

  @Test
  void aWriteBeyondTheLargestFileFaresAsOnTheLocalDisk() {
    cluster.python(
        """
        far = lambda top: errno_of(os.pwrite, os.open(top + '/f', os.O_WRONLY | os.O_CREAT), b'x', 1 << 60)
        assert far(A) == far(os.environ['LOCAL'])
        assert os.stat(B + '/f').st_size == os.stat(os.environ['LOCAL'] + '/f').st_size
        """);
  }

  @Test
  void anAsynchronousWriteThatFailsCutsNothingOff() {
    cluster.python(
        Scripts.ASYNCHRONOUS_WRITE
            + """
            fd = os.open(A + '/f', os.O_WRONLY | os.O_CREAT | os.O_DIRECT)
            write(B + '/f', b'theirs')
            for uid in 0, 101:
                os.seteuid(uid)
                assert write_asynchronously(fd, bytes(4096), 1 << 60) == -errno.EFBIG
                os.seteuid(0)
                assert read(B + '/f') == b'theirs' + b'!' * (uid > 0)
                os.write(os.open(B + '/f', os.O_WRONLY | os.O_APPEND), b'!')
            plain = os.open(A + '/f', os.O_WRONLY)
            assert errno_of(os.pwrite, plain, b'x', 1 << 60) == errno.EFBIG
            os.ftruncate(plain, 6)
            assert read(B + '/f') == b'theirs'
            """);
  }

  @Test
  void aWriteThatAsksForASyncIsInTheExportWhenItReturns() {
    cluster.python(
        """
        fd = os.open(A + '/f', os.O_WRONLY | os.O_CREAT)
        for data, flag in (b'data', os.RWF_DSYNC), (b'file', os.RWF_SYNC):
            os.pwritev(fd, [data], 0, flag)
            assert read(os.environ['EXPORT'] + '/f') == data
        """);
  }
}
