package spacefs.node;

import static java.util.Objects.requireNonNull;

import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicInteger;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import spacefs.core.Errno;
import spacefs.core.FsException;
import spacefs.core.Threads;
import spacefs.log.Claim;
import spacefs.log.KeptWrites;
import spacefs.log.LoggedFile;
import spacefs.rpc.Tasks;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.FileState;
import spacefs.rpc.proto.TokenMode;

/**
 * Settles logged writes whose session was lost. They are applied if nobody else has changed their
 * file since. Otherwise they would overwrite newer data, so they are kept for {@code spacefs
 * recover}, and the programs that made them get an error.
 */
final class Replay implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(Replay.class);
  private static final long RETRY_MILLIS = 1000;
  static final String IMMUTABLE = "the file was made immutable or append-only on the server";

  private final NodeState node;
  private final Tokens tokens;
  private final KeptWrites kept;
  private final ExecutorService settling = Threads.pool("replay", 4);
  private final AtomicInteger unreported = new AtomicInteger();

  Replay(NodeState node, Tokens tokens) {
    this.node = node;
    this.tokens = tokens;
    kept = new KeptWrites(node.config.stateDir());
  }

  /** Holds back every use of the file until its writes are settled. The caller holds the lock. */
  void settle(Inode inode) {
    Writing writing = node.writing(inode);
    if (writing.settled.isDone()) {
      writing.settled = new CompletableFuture<>();
      // Sent again now, such a write would land under the older logged ones.
      node.calls.fail(
          request -> request.hasWriteThrough() && request.getFile().equals(Wire.ref(inode.id)),
          new FsException(Errno.EIO, "the node was fenced"));
      CompletableFuture<?> earlierWrites = inode.tokens.unpinned(Wire.WHOLE_FILE);
      settling.execute(
          () -> {
            earlierWrites.join();
            keepTrying(inode, writing);
          });
    }
  }

  /** Only the node's end ends this. It waits off the pool, so that other files get their turn. */
  private void keepTrying(Inode inode, Writing writing) {
    if (!settling.isShutdown() && !attempt(node.background(), inode, writing)) {
      CompletableFuture.delayedExecutor(
              writing.stuck ? RETRY_MILLIS : 0,
              TimeUnit.MILLISECONDS,
              Tasks.untilShutdown(settling))
          .execute(() -> keepTrying(inode, writing));
    }
  }

  /**
   * Returns false if the writes could not be dealt with yet, or if there was a hello meanwhile,
   * which gave up the new token by naming their old claim.
   */
  private boolean attempt(Wait wait, Inode inode, Writing writing) {
    long connection = node.link.welcome().getConnection();
    try {
      decide(wait, inode, writing);
      writing.progressed();
    } catch (FsException e) {
      writing.failed(e);
      return false;
    }
    synchronized (node) {
      return connection == node.link.welcome().getConnection() && writing.settled.complete(true);
    }
  }

  private void decide(Wait wait, Inode inode, Writing writing) {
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
              () -> new Granted(tokens.pin(inode, Wire.WHOLE_FILE), inode.state()));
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
      LoggedFile.Summary logged = writing.log.summary();
      if (logged == null) {
        return;
      }
      if (logged
          .claim()
          .isUnchallenged(
              node.identity.id(),
              fresh.version(),
              granted.state().getWriter(),
              granted.state().getWriterSince())) {
        writing.log.amend(old -> old.withClaim(fresh));
      } else {
        setAside(inode, "the file was changed elsewhere while this node was away");
      }
    } finally {
      tokens.unpin(inode, granted.pin());
    }
  }

  /** Moves the file's logged writes to where {@code spacefs recover} finds them. */
  void setAside(Inode inode, String reason) {
    LoggedFile log = requireNonNull(inode.writing).log;
    synchronized (log) {
      if (log.summary() == null) {
        return;
      }
      kept.keep(log, reason);
      // Before anybody can see that the log is empty.
      unreported.incrementAndGet();
      requireNonNull(inode.writing).timesSetAside.incrementAndGet();
    }
    node.log.sync();
    LOG.error(
        "Writes to inode {} were not applied, because {}; `spacefs recover` has them",
        inode.id.inode(),
        reason);
    synchronized (node) {
      node.handles.values().stream()
          .filter(open -> open.inode == inode && open.isWritable())
          .forEach(
              open -> {
                open.lost = "its writes were not applied";
                open.lostWrites = true;
              });
      node.kernel.dropAll(inode);
    }
  }

  /** Fails once for the writes that have been set aside since the last time. */
  void report() {
    int files = unreported.getAndSet(0);
    if (files > 0) {
      throw new FsException(
          Errno.EIO,
          "writes to "
              + files
              + " files could not be applied; `spacefs recover` lists and saves them");
    }
  }

  @Override
  public void close() {
    settling.shutdownNow();
  }
}
