package spacefs.server.data;

import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.TimeUnit;
import java.util.function.Predicate;
import spacefs.core.Errno;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.CheckLocks;
import spacefs.rpc.proto.Reply;
import spacefs.rpc.proto.ServerMessage;
import spacefs.rpc.proto.SetLock;
import spacefs.server.session.Call;
import spacefs.server.session.Connection;
import spacefs.server.session.EventLoop;
import spacefs.server.session.Membership;
import spacefs.server.session.Session;
import spacefs.server.tokens.LockTable;

/**
 * The calls that set and test file locks.
 *
 * <p>A node's kernel reports a last close only after the program's call has returned, so the lock
 * that is in a request's way may already have ended. Before the server refuses a request, it asks
 * the nodes that hold such locks to check them, and then decides again.
 */
public final class LockCalls {
  private static final int FIRST_PROTOCOL_WITH_CHECKS = 5;
  private static final long CHECK_TIMEOUT_NANOS = TimeUnit.SECONDS.toNanos(2);

  /** A request that waits for checks. {@code unanswered} has their ids, and where each was sent. */
  private record Deferred(Call call, Map<Long, Connection> unanswered, long deadlineNanos) {}

  private final EventLoop loop;
  private final LockTable locks;
  private final Membership membership;

  /** In the order of arrival. The limit on each node's calls bounds it. */
  private final List<Deferred> deferred = new ArrayList<>();

  private long lastCheckId;

  public LockCalls(EventLoop loop, LockTable locks, Membership membership) {
    this.loop = loop;
    this.locks = locks;
    this.membership = membership;
  }

  /** Begins a {@code set_lock} or a {@code test_lock}. */
  public void begin(Call call) {
    // One owner's changes to the same bytes take effect in the order in which they were sent.
    decideNow(earlier -> changeSameLock(earlier.call(), call));
    LockTable.Obstacles obstacles = locks.obstacles(call.node(), call.file(), lockOf(call));
    Map<Long, Connection> checks = sendChecks(obstacles.holders());
    if (checks.isEmpty() || (call.request().hasSetLock() && obstacles.errno() == 0)) {
      decide(call);
    } else {
      deferred.add(new Deferred(call, checks, loop.nanos() + CHECK_TIMEOUT_NANOS));
    }
  }

  private Map<Long, Connection> sendChecks(Set<LockTable.LockHolder> holders) {
    Map<Long, Connection> checks = new HashMap<>();
    for (LockTable.LockHolder holder : holders) {
      Session session = membership.session(holder.node());
      Connection connection = session == null ? null : session.openConnection();
      if (session != null
          && session.protocol() >= FIRST_PROTOCOL_WITH_CHECKS
          && connection != null) {
        checks.put(++lastCheckId, connection);
        connection.send(
            ServerMessage.newBuilder()
                .setCheckLocks(
                    CheckLocks.newBuilder().setId(lastCheckId).setFile(Wire.ref(holder.file()))));
      }
    }
    return checks;
  }

  public void checked(Connection connection, long checkId) {
    decideNow(
        request ->
            request.unanswered().remove(checkId, connection) && request.unanswered().isEmpty());
  }

  public void cancel(long node, long requestId) {
    take(request -> request.call().node() == node && request.call().request().getId() == requestId)
        .forEach(call -> call.fail(Errno.EINTR));
    locks.cancel(node, requestId);
  }

  /** Stops waiting for nodes that are slow or have lost their connections. */
  public void tick() {
    long now = loop.nanos();
    decideNow(
        request ->
            now - request.deadlineNanos() >= 0
                || request.unanswered().values().stream().noneMatch(Connection::isOpen));
  }

  private void decideNow(Predicate<Deferred> due) {
    take(due).forEach(call -> call.step(() -> decide(call)));
  }

  private List<Call> take(Predicate<Deferred> which) {
    List<Call> taken = new ArrayList<>();
    deferred.removeIf(request -> which.test(request) && taken.add(request.call()));
    return taken;
  }

  private void decide(Call call) {
    if (call.request().hasSetLock()) {
      locks.set(
          call.node(),
          call.request().getId(),
          call.file(),
          lockOf(call),
          errno -> call.reply(Reply.newBuilder().setErrno(errno)));
    } else {
      SetLock conflict = locks.test(call.node(), call.file(), lockOf(call));
      call.reply(conflict == null ? Reply.newBuilder() : Reply.newBuilder().setConflict(conflict));
    }
  }

  private static SetLock lockOf(Call call) {
    return call.request().hasSetLock() ? call.request().getSetLock() : call.request().getTestLock();
  }

  private static boolean changeSameLock(Call first, Call second) {
    SetLock a = lockOf(first);
    SetLock b = lockOf(second);
    return first.request().hasSetLock()
        && second.request().hasSetLock()
        && first.node() == second.node()
        && first.file().equals(second.file())
        && a.getOwner() == b.getOwner()
        && a.getFlock() == b.getFlock()
        && a.getStart() <= b.getEnd()
        && b.getStart() <= a.getEnd();
  }
}
