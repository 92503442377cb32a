package spacefs.server;

import static org.assertj.core.api.Assertions.assertThat;
import static spacefs.rpc.proto.SetLock.Type.READ;
import static spacefs.rpc.proto.SetLock.Type.UNLOCK;
import static spacefs.rpc.proto.SetLock.Type.WRITE;

import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import spacefs.core.Errno;
import spacefs.rpc.proto.NodeMessage;
import spacefs.rpc.proto.Request;
import spacefs.rpc.proto.ServerMessage;
import spacefs.rpc.proto.SetLock;

/** Before the server refuses a lock, the holder's node gets the chance to report a late close. */
class LockChecksTest extends ServedExport {
  private RawNode holder;

  @BeforeEach
  void holdTheFirstByte() {
    holder = join(hello(2));
    holder.call(set(lock(WRITE, 0).setOneNode(true)));
  }

  @Test
  void aLockThatTheCheckEndsIsNotInTheWay() {
    long test = node.start(on(root).setTestLock(lock(WRITE, 0)));
    long set = node.start(set(lock(WRITE, 0)));
    long firstCheck = nextCheck();
    long secondCheck = nextCheck();
    holder.start(set(lock(UNLOCK, 0)));
    answer(firstCheck);
    answer(secondCheck);

    assertThat(node.replyTo(test).hasConflict()).isFalse();
    assertThat(node.replyTo(set).getErrno()).isZero();
  }

  @Test
  void aSilentOrLostHolderKeepsItsLock() {
    assertThat(node.call(set(lock(WRITE, 0))).getErrno()).isEqualTo(Errno.EAGAIN);
    holder.close();
    assertThat(node.call(set(lock(WRITE, 0))).getErrno()).isEqualTo(Errno.EAGAIN);
  }

  @Test
  void anOlderNodeIsNotAsked() {
    RawNode older = join(RawNode.hello(3));
    older.call(set(lock(WRITE, 9)));
    assertThat(node.call(set(lock(WRITE, 9))).getErrno()).isEqualTo(Errno.EAGAIN);

    long last = older.start(on(root).setStatFs(NONE));
    assertThat(older.next(m -> m.hasCheckLocks() || m.getReply().getId() == last).hasReply())
        .isTrue();
  }

  @Test
  void aRequestUnderCheckIsNotGrantedAfterItsOwnersUnlockOrCancel() {
    long cancelled = node.start(set(lock(WRITE, 0).setOwner(7)));
    node.send(NodeMessage.newBuilder().setCancel(cancelled));
    assertThat(node.replyTo(cancelled).getErrno()).isEqualTo(Errno.EINTR);
    node.start(set(lock(WRITE, 0)));
    node.call(set(lock(UNLOCK, 0)));
    long firstCheck = nextCheck();
    long secondCheck = nextCheck();
    holder.start(set(lock(UNLOCK, 0)));
    answer(firstCheck);
    answer(secondCheck);

    assertThat(holder.call(set(lock(WRITE, 0))).getErrno()).isZero();
  }

  @Test
  void aDeadlockThroughALockThatHasEndedIsNone() {
    node.call(set(lock(WRITE, 1)));
    holder.start(set(lock(WRITE, 1).setWait(true)));
    node.next(ServerMessage::hasCheckLocks);
    long closing = node.start(set(lock(WRITE, 0).setWait(true)));
    long ownCheck = node.next(ServerMessage::hasCheckLocks).getCheckLocks().getId();
    node.send(NodeMessage.newBuilder().setLocksChecked(ownCheck));
    long check = nextCheck();
    holder.start(set(lock(UNLOCK, 0)));
    answer(check);

    assertThat(node.replyTo(closing).getErrno()).isZero();
  }

  @Test
  void oneNodeLocksShutOutOnlyOtherNodes() {
    assertThat(holder.call(set(lock(READ, 5).setOwner(7).setOneNode(true))).getErrno()).isZero();
    assertThat(node.call(set(lock(READ, 5))).getErrno()).isZero();

    long trying = node.start(set(lock(READ, 6).setOneNode(true)));
    answer(nextCheck());
    assertThat(node.replyTo(trying).getErrno()).isEqualTo(Errno.EAGAIN);
    long waiting = node.start(set(lock(READ, 6).setOneNode(true).setWait(true)));
    answer(nextCheck());
    assertThat(node.replyTo(waiting).getErrno()).isEqualTo(Errno.EBUSY);
  }

  private long nextCheck() {
    return holder.next(ServerMessage::hasCheckLocks).getCheckLocks().getId();
  }

  private void answer(long check) {
    holder.send(NodeMessage.newBuilder().setLocksChecked(check));
  }

  private Request.Builder set(SetLock.Builder lock) {
    return on(root).setSetLock(lock);
  }

  private static SetLock.Builder lock(SetLock.Type type, long at) {
    return SetLock.newBuilder().setType(type).setStart(at).setEnd(at);
  }
}
