package spacefs.tests;

import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** A lock ends exactly when its holder lets go, though the kernel reports a last close late. */
class LockEndsTest {
  @RegisterExtension final SharedCluster cluster = new SharedCluster();

  private static final String LOCKS =
      """
      import struct
      ROUNDS = %d
      def ofd(fd, command=fcntl.F_OFD_SETLK):
          return fcntl.fcntl(fd, command, struct.pack('hhqqi4x', fcntl.F_WRLCK, 0, 0, 8, 0))
      def flock(fd):
          fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
      write(A + '/f', b'')
      """
          .formatted(SharedCluster.effort(150, 5000));

  @Test
  void aLockIsFreeEverywhereOnceItsFileIsClosed() {
    cluster.python(
        LOCKS
            + """
            for take in flock, ofd:
                for n in range(ROUNDS):
                    fd = os.open((A, B, B)[n % 3] + '/f', os.O_RDWR)
                    take(fd)
                    os.close(fd)
            fd = os.open(B + '/f', os.O_RDWR)
            for _ in range(ROUNDS):
                held = os.open(A + '/f', os.O_RDWR); ofd(held); os.close(held)
                assert struct.unpack_from('h', ofd(fd, fcntl.F_OFD_GETLK))[0] == fcntl.F_UNLCK
            """);
  }

  @Test
  void theCloseOfOneFileDoesNotEndTheLockOfTheNext() {
    cluster.python(
        LOCKS
            + """
            rival = os.open(B + '/f', os.O_RDWR)
            for take in flock, ofd:
                for _ in range(ROUNDS):
                    fd = os.open(A + '/f', os.O_RDWR)
                    take(fd)
                    assert errno_of(take, rival) == errno.EAGAIN
                    os.close(fd)
            """);
  }

  @Test
  void aProcessLosesItsLocksWithAnyCloseOfADescriptorThatOthersStillHave() {
    cluster.python(
        LOCKS
            + """
            shared, rival = os.open(A + '/f', os.O_RDONLY), os.open(B + '/f', os.O_RDWR)
            def exclusive():
                fcntl.lockf(rival, fcntl.LOCK_EX | fcntl.LOCK_NB); fcntl.lockf(rival, fcntl.LOCK_UN)
            together(lambda: fcntl.lockf(shared, fcntl.LOCK_SH))
            exclusive()
            fcntl.lockf(shared, fcntl.LOCK_SH)
            assert errno_of(exclusive) == errno.EAGAIN
            os.close(os.dup(shared))
            exclusive()
            """);
  }

  @Test
  void anHdf5FileCanBeOpenedOnTheNextNodeAtOnce() {
    cluster.python(
        """
        import h5py
        with h5py.File(A + '/f.h5', 'w') as f:
            f.create_dataset('n', (0,), maxshape=(None,), dtype='i8')
        for n in range(20):
            with h5py.File((B, A)[n % 2] + '/f.h5', 'r+') as f:
                f['n'].resize((n + 1,)); f['n'][n] = n
                assert errno_of(h5py.File, (A, B)[n % 2] + '/f.h5', 'r+') == errno.EAGAIN
        assert list(h5py.File(B + '/f.h5')['n']) == list(range(20))
        """);
  }
}
