package spacefs.node.writeback;

import com.codahale.metrics.Counter;
import com.google.common.collect.ImmutableList;
import com.google.common.collect.Iterables;
import java.util.ArrayList;
import java.util.Collection;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import java.util.function.Consumer;
import java.util.function.LongSupplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import spacefs.core.Errno;
import spacefs.core.FsException;
import spacefs.node.inode.FileTables;
import spacefs.node.inode.Inode;
import spacefs.node.inode.PendingChanges;
import spacefs.node.inode.PendingChanges.Pending;
import spacefs.node.session.NodeLock;
import spacefs.node.session.PendingRpcs;
import spacefs.node.session.Session;
import spacefs.rpc.LoggedChanges;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.Applied;
import spacefs.rpc.proto.Change;
import spacefs.rpc.proto.Changes;
import spacefs.rpc.proto.FileRef;
import spacefs.rpc.proto.FileState;
import spacefs.rpc.proto.Reply;
import spacefs.rpc.proto.Request;
import spacefs.rpc.proto.Welcome;

/**
 * Sends logged changes to names and attributes to the server, one batch at a time, and has the
 * server sync them. The two have a thread each, so that a slow sync holds up no recall.
 */
public final class ChangeSender implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(ChangeSender.class);
  private static final int BATCH_CHANGES = 512;

  /** Unless somebody waits for it, a change waits this long for others to go with it. */
  private static final long SEND_DELAY_NANOS = TimeUnit.MILLISECONDS.toNanos(50);

  private static final long SYNC_DELAY_NANOS = TimeUnit.SECONDS.toNanos(1);
  private static final long IDLE_NANOS = TimeUnit.MINUTES.toNanos(1);
  private static final long RETRY_NANOS = TimeUnit.MILLISECONDS.toNanos(200);

  private final NodeLock lock;
  private final Session session;
  private final FileTables files;
  private final PendingChanges changes;
  private final Replay replay;
  private final Consumer<Pending> onRefusal;
  private final Counter sent;
  private volatile @Nullable FsException syncFailure;
  private volatile boolean closed;

  /**
   * {@code onRefusal} takes back what the caches show of a change. It runs under the node's lock.
   */
  public ChangeSender(
      Session session, FileTables files, Replay replay, Consumer<Pending> onRefusal) {
    lock = session.lock();
    this.session = session;
    this.files = files;
    changes = files.changes();
    this.replay = replay;
    this.onRefusal = onRefusal;
    sent = session.metrics().counter("names.applied");
  }

  public void start() {
    session
        .scheduler()
        .pool("send-names", 1)
        .execute(() -> run(changes.applying(), this::untilSend, this::send));
    session
        .scheduler()
        .pool("sync-names", 1)
        .execute(() -> run(changes.syncing(), this::untilSync, this::sync));
  }

  /** Why the server's last sync failed, if it did. */
  @Nullable FsException syncFailure() {
    return syncFailure;
  }

  private void run(PendingChanges.Step step, LongSupplier nanosUntilDue, Runnable work) {
    while (!closed) {
      long nanos;
      CompletableFuture<?> news;
      synchronized (lock) {
        nanos = nanosUntilDue.getAsLong();
        news = step.news();
      }
      try {
        if (nanos > 0) {
          session.scheduler().poll(news, TimeUnit.NANOSECONDS.toMillis(nanos) + 1);
        } else {
          session.background().await(session.link().connection());
          work.run();
        }
      } catch (FsException e) {
        LOG.debug("Logged changes have to wait: {}", e.getMessage());
        session.scheduler().sleep(e.errno() == Errno.ENOTCONN ? 0 : RETRY_NANOS);
      }
    }
  }

  private long untilSend() {
    return until(
        unsent(), changes.applying().isWanted() || changes.hasFullBatch() ? 0 : SEND_DELAY_NANOS);
  }

  private long untilSync() {
    return until(unsynced(), changes.isSyncWanted() ? 0 : SYNC_DELAY_NANOS);
  }

  private long until(Collection<Pending> waiting, long delayNanos) {
    Pending oldest = Iterables.getFirst(waiting, null);
    return oldest == null ? IDLE_NANOS : oldest.madeAtNanos() + delayNanos - session.nanos();
  }

  private Collection<Pending> unsent() {
    return changes.between(changes.applying().reached(), Long.MAX_VALUE);
  }

  private Collection<Pending> unsynced() {
    return changes.between(0, changes.applying().reached());
  }

  private void send() {
    List<Pending> batch;
    Welcome connection;
    PendingRpcs.Call<Applied> call;
    synchronized (lock) {
      batch = ImmutableList.copyOf(Iterables.limit(unsent(), BATCH_CHANGES));
      connection = session.welcome();
      Changes.Builder request = Changes.newBuilder();
      batch.forEach(one -> request.addChanges(asSent(one.change())));
      call =
          session
              .rpcs()
              .start(
                  Request.newBuilder().setChanges(request),
                  reply -> {},
                  reply -> applied(reply.getApplied()));
    }
    Applied result;
    try {
      result = session.rpcs().await(session.background(), call);
    } catch (FsException e) {
      if (e.errno() != Errno.EROFS && e.errno() != Errno.ENOSYS) {
        throw e;
      }
      result = Applied.newBuilder().setRefusal(e.errno()).build();
    }
    for (Pending one : batch) {
      if (result.getRefusal() != 0 && one.change().getNumber() > result.getThrough()) {
        refused(one, result.getRefusal(), connection);
        break;
      }
    }
  }

  /** Spares the server keeping a deleted file that the kernel has forgotten by now. */
  private Change asSent(Change change) {
    FileRef victim = LoggedChanges.victim(change);
    Inode inode = victim == null ? null : files.inodes().find(victim);
    boolean released =
        inode != null && inode.isUnlinked() && !inode.isInKernel() && !inode.isHeld();
    return released ? change.toBuilder().setReleased(true).build() : change;
  }

  private Applied applied(Applied result) {
    advance(result.getThrough(), result.getStatesList());
    return result;
  }

  private void advance(long through, List<FileState> states) {
    List<Inode> touched = new ArrayList<>();
    for (Pending one : changes.between(changes.applying().reached(), through)) {
      touched.addAll(one.inodes());
      sent.inc();
    }
    changes.show(through);
    for (FileState state : states) {
      // After a restart the node has no inode, and the server has given it tokens all the same.
      Inode inode = files.inodes().obtain(Wire.id(state.getFile()));
      files.inodes().update(inode, state);
      touched.add(inode);
    }
    touched.forEach(files.inodes()::evictIfUnwanted);
    session.rpcs().changesApplied(changes.applied(Math.max(through, changes.applying().reached())));
  }

  /** The change is kept for {@code spacefs recover}, and the rest go on without it. */
  private void refused(Pending one, int errno, Welcome connection) {
    long number = one.change().getNumber();
    replay.setAside(one, errno);
    session.unsynced().lost(LoggedChanges.files(one.change()), false);
    synchronized (lock) {
      onRefusal.accept(one);
      one.inodes().forEach(inode -> inode.changesApplied(number));
    }
    remove(number, number, () -> session.link().isCurrent(connection) ? number : 0);
    files.log().sync();
  }

  /**
   * A reconnect may have made the removed changes count as unsent again, so this moves past them.
   */
  private void remove(long first, long last, LongSupplier appliedThrough) {
    try {
      changes.remove(first, last);
    } finally {
      synchronized (lock) {
        advance(appliedThrough.getAsLong(), List.of());
      }
    }
  }

  private void sync() {
    long through;
    PendingRpcs.Call<Reply> call;
    synchronized (lock) {
      if (unsynced().isEmpty()) {
        return; // There has been a reconnect.
      }
      through = changes.applying().reached();
      call =
          session
              .rpcs()
              .start(
                  Request.newBuilder().setChanges(Changes.newBuilder().setSync(true)),
                  reply -> {},
                  reply -> reply);
    }
    int errno = session.rpcs().await(session.background(), call).getApplied().getSyncErrno();
    FsException failure = errno == 0 ? null : new FsException(errno);
    syncFailure = failure;
    if (failure == null) {
      remove(0, through, () -> 0);
      return;
    }
    synchronized (lock) {
      // A later sync may succeed although the disk has dropped these.
      changes
          .between(0, through)
          .forEach(one -> session.unsynced().lost(LoggedChanges.files(one.change()), true));
      changes.syncFailed(through, failure);
    }
    throw failure;
  }

  @Override
  public void close() {
    closed = true;
  }
}
