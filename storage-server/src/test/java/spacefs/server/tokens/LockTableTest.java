package spacefs.server.tokens;

import static org.assertj.core.api.Assertions.assertThat;
import static spacefs.rpc.proto.SetLock.Type.READ;
import static spacefs.rpc.proto.SetLock.Type.UNLOCK;
import static spacefs.rpc.proto.SetLock.Type.WRITE;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.util.List;
import java.util.concurrent.atomic.AtomicInteger;
import org.junit.jupiter.api.Test;
import spacefs.core.Errno;
import spacefs.core.FileId;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.SetLock;

class LockTableTest {
  private static final FileId FILE = new FileId(1, 1);
  private static final int WAITING = -1;

  private final LockTable table = new LockTable();
  private long requests;

  @Test
  void unlockingTheMiddleSplitsALock() {
    set(1, lock(WRITE, 0, 99));
    set(1, lock(UNLOCK, 40, 59));

    assertThat(set(2, lock(WRITE, 40, 59))).hasValue(0);
    SetLock conflict = table.test(2, FILE, lock(READ, 70, 70).build());
    assertThat(List.of(conflict.getStart(), conflict.getEnd())).containsExactly(60L, 99L);
  }

  @Test
  void aWaitThatWouldNeverEndIsRefused() {
    set(1, lock(WRITE, 0, 0));
    set(2, lock(WRITE, 1, 1));

    assertThat(set(1, lock(WRITE, 1, 1).setWait(true))).hasValue(WAITING);
    assertThat(set(2, lock(WRITE, 0, 0).setWait(true))).hasValue(Errno.EDEADLK);
  }

  @Test
  void waitersWakeWhenTheHolderIsFencedButNotWhenItReclaims() {
    SetLock.Builder held = lock(WRITE, 0, Long.MAX_VALUE).setFile(Wire.ref(FILE));
    set(1, held);
    AtomicInteger cancelled = set(2, lock(READ, 0, 0).setWait(true));
    table.cancel(2, requests);
    AtomicInteger waiter = set(3, lock(READ, 5, 5).setWait(true));

    table.reset(1, List.of(held.build()));
    assertThat(waiter).hasValue(WAITING);
    table.reset(1, List.of());
    assertThat(waiter).hasValue(0);
    assertThat(cancelled).hasValue(Errno.EINTR);
  }

  @Test
  void flockAndFcntlLocksDoNotSeeEachOther() {
    set(1, lock(WRITE, 0, Long.MAX_VALUE).setFlock(true));

    assertThat(set(2, lock(WRITE, 0, Long.MAX_VALUE))).hasValue(0);
    assertThat(set(2, lock(READ, 0, Long.MAX_VALUE).setFlock(true))).hasValue(Errno.EAGAIN);
  }

  private static SetLock.Builder lock(SetLock.Type type, long start, long end) {
    return SetLock.newBuilder().setType(type).setStart(start).setEnd(end);
  }

  @CanIgnoreReturnValue
  private AtomicInteger set(long node, SetLock.Builder lock) {
    AtomicInteger errno = new AtomicInteger(WAITING);
    table.set(node, ++requests, FILE, lock.build(), errno::set);
    return errno;
  }
}
