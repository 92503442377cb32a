package spacefs.node.writeback;

import static java.util.Objects.requireNonNull;

import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Executor;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.Consumer;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import spacefs.core.Errno;
import spacefs.core.FsException;
import spacefs.log.Claim;
import spacefs.log.KeptWrites;
import spacefs.log.LoggedFile;
import spacefs.node.coherence.Tokens;
import spacefs.node.inode.FileTables;
import spacefs.node.inode.HeldTokens;
import spacefs.node.inode.Inode;
import spacefs.node.inode.PendingChanges;
import spacefs.node.inode.WriteBackState;
import spacefs.node.session.NodeLock;
import spacefs.node.session.Session;
import spacefs.node.session.Wait;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.FileState;
import spacefs.rpc.proto.Request;
import spacefs.rpc.proto.TokenMode;
import spacefs.rpc.proto.Welcome;
import spacefs.runtime.Scheduler;

/**
 * Reconciles logged writes whose session was lost. They are applied if nobody else has changed
 * their file since. Otherwise they would overwrite newer data, so they are kept for {@code spacefs
 * recover}, and the programs that made them get an error.
 */
public final class Replay {
  private static final Logger LOG = LoggerFactory.getLogger(Replay.class);
  private static final long RETRY_NANOS = TimeUnit.SECONDS.toNanos(1);
  static final String IMMUTABLE = "the file was made immutable or append-only on the server";

  private final NodeLock lock;
  private final Session session;
  private final FileTables files;
  private final Tokens tokens;
  private final Consumer<Inode> onSetAside;
  private final KeptWrites kept;
  private final Executor reconciling;
  private final Executor keeper;
  private volatile CompletableFuture<?> keeping = Scheduler.DONE;
  private final AtomicInteger unreported = new AtomicInteger();

  public Replay(Session session, FileTables files, Tokens tokens, Consumer<Inode> onSetAside) {
    lock = session.lock();
    this.session = session;
    this.files = files;
    this.tokens = tokens;
    this.onSetAside = onSetAside;
    kept = new KeptWrites(session.options().stateDir());
    reconciling = session.scheduler().pool("replay", 4);
    keeper = session.scheduler().pool("keep", 1);
  }

  /**
   * Holds back every use of the file until its writes are reconciled. The caller holds the lock.
   */
  public void reconcile(Inode inode) {
    WriteBackState state = files.dirty().stateOf(inode);
    if (state.beginReconciling()) {
      // Sent again now, such a write would land under the older logged ones.
      session
          .rpcs()
          .fail(
              request ->
                  request.hasWriteThrough() && request.getFile().equals(Wire.ref(inode.id())),
              new FsException(Errno.EIO, "the node was fenced"));
      CompletableFuture<?> earlierWrites = inode.tokens().unpinned(Wire.WHOLE_FILE);
      reconciling.execute(
          () -> {
            session.scheduler().join(earlierWrites);
            keepTrying(inode, state);
          });
    }
  }

  /** Only the node's end ends this. It waits off the pool, so that other files get their turn. */
  private void keepTrying(Inode inode, WriteBackState state) {
    if (!attempt(session.background(), inode, state)) {
      session
          .scheduler()
          .schedule(
              state.isStuck() ? RETRY_NANOS : 0,
              () -> reconciling.execute(() -> keepTrying(inode, state)));
    }
  }

  /**
   * Returns false if the writes could not be dealt with yet, or if there was a hello meanwhile,
   * which gave up the new token by naming their old claim.
   */
  private boolean attempt(Wait wait, Inode inode, WriteBackState state) {
    Welcome connection = session.welcome();
    try {
      decide(wait, inode, state);
      state.progressed();
    } catch (FsException e) {
      state.failed(e);
      return false;
    }
    synchronized (lock) {
      return session.link().isCurrent(connection) && state.reconciled().complete(true);
    }
  }

  private void decide(Wait wait, Inode inode, WriteBackState state) {
    record Granted(HeldTokens.Pin pin, FileState state) {}
    Granted granted;
    try {
      // The grant recalls every other writer, so the file's versions then tell the whole story.
      granted =
          tokens.request(
              wait,
              inode,
              TokenMode.TOKEN_WRITE,
              Wire.WHOLE_FILE,
              false,
              () -> new Granted(tokens.pin(inode, Wire.WHOLE_FILE), inode.attributes().rest()));
    } catch (FsException e) {
      setAside(
          inode,
          switch (e.errno()) {
            case Errno.EROFS -> "the export is now read-only";
            case Errno.EPERM -> IMMUTABLE;
            case Errno.ESTALE -> "the file was deleted while this node was away";
            default -> throw e;
          });
      return;
    }
    Claim fresh = granted.pin().claim();
    try {
      LoggedFile.Summary logged = state.log().summary();
      if (logged == null) {
        return;
      }
      if (logged
          .claim()
          .isUnchallenged(
              session.nodeId(),
              fresh.version(),
              granted.state().getWriter(),
              granted.state().getWriterSince())) {
        state.log().amend(old -> old.withClaim(fresh));
      } else {
        setAside(inode, "the file was changed elsewhere while this node was away");
      }
    } finally {
      tokens.unpin(inode, granted.pin());
    }
  }

  /** Moves the file's logged writes to where {@code spacefs recover} finds them. */
  void setAside(Inode inode, String reason) {
    LoggedFile log = files.dirty().stateOf(inode).log();
    boolean deleted;
    synchronized (lock) {
      deleted = inode.isDeleted();
    }
    if (deleted) {
      log.discard(); // This node deleted the file, so nobody misses them.
      return;
    }
    synchronized (log) {
      if (log.summary() == null) {
        return;
      }
      kept.keep(log, reason);
      // Before anybody can see that the log is empty.
      unreported.incrementAndGet();
      requireNonNull(inode.writeBack()).setAside();
    }
    files.log().sync();
    LOG.error(
        "Writes to inode {} were not applied, because {}; `spacefs recover` has them",
        inode.id().inode(),
        reason);
    synchronized (lock) {
      files.handles().loseWrites(inode);
      onSetAside.accept(inode);
    }
  }

  /** Leaves word for {@code spacefs recover} of a logged change that the server has refused. */
  void setAside(PendingChanges.Pending refused, int errno) {
    Request request = refused.change().getRequest();
    String what =
        switch (request.getCallCase()) {
          case MAKE ->
              request.getMake().getTarget().isEmpty()
                  ? "making it"
                  : "making it a link to " + request.getMake().getTarget().toStringUtf8();
          case LINK -> "giving a file this name too";
          case REMOVE -> "removing it";
          case RENAME -> "renaming it to " + request.getRename().getNewName().toStringUtf8();
          default -> "setting its attributes";
        };
    String cause =
        switch (errno) {
          case Errno.EBUSY -> "it was changed elsewhere";
          case Errno.EMLINK ->
              request.hasLink() || request.hasMake()
                  ? "too many links"
                  : "it is the file's last name";
          default -> Errno.describe(errno);
        };
    String reason = what + " was refused (" + cause + ")";
    LOG.error(
        "Logged change {} was refused ({}); `spacefs recover` lists it",
        refused.change().getNumber(),
        cause);
    unreported.incrementAndGet();
    try {
      kept.noteChange(
          files.log(), refused.entry(), Wire.instant(refused.change().getTime()), reason);
    } catch (FsException e) {
      // It has no bytes to lose, and all later changes are waiting behind it.
      LOG.error("Cannot keep word of it: {}", e.getMessage());
    }
  }

  /** A file with an unreadable write would otherwise stay in the log for ever, with its tokens. */
  public void setAsideDamaged() {
    Map<Inode, WriteBackState> damaged = files.dirty().all();
    damaged.values().removeIf(state -> !state.log().isDamaged());
    if (!damaged.isEmpty() && keeping.isDone()) {
      keeping = CompletableFuture.runAsync(() -> damaged.forEach(this::setAsideDamaged), keeper);
    }
  }

  private void setAsideDamaged(Inode inode, WriteBackState state) {
    session.background().lock(state.destageLock());
    try {
      setAside(inode, KeptWrites.DAMAGED);
      state.progressed();
    } catch (FsException e) {
      BatchSender.fail(inode, state, e);
    } finally {
      state.destageLock().unlock();
    }
  }

  /** Fails once for the writes that have been set aside since the last time. */
  void report() {
    int files = unreported.getAndSet(0);
    if (files > 0) {
      throw new FsException(
          Errno.EIO,
          "changes to "
              + files
              + " files could not be applied; `spacefs recover` lists and saves them");
    }
  }
}
