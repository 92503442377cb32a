package spacefs.node.writeback;

import static java.util.Objects.requireNonNull;
import static spacefs.node.writeback.BatchSender.BATCH_BYTES;

import com.google.common.collect.Range;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.HashMap;
import java.util.Iterator;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Executor;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicLong;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import spacefs.core.FsException;
import spacefs.log.LoggedFile;
import spacefs.node.inode.FileTables;
import spacefs.node.inode.Inode;
import spacefs.node.inode.WriteBackState;
import spacefs.node.session.NodeLock;
import spacefs.node.session.Session;
import spacefs.node.session.Wait;
import spacefs.node.writeback.BatchSender.Taken;
import spacefs.rpc.Wire;

/**
 * Moves logged writes to the server: in the background, oldest first and many files to a call, and
 * at once for whoever needs them there. A write leaves the log only when it is on the server's
 * disk.
 */
public final class Destager implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(Destager.class);

  private static final int BATCH_FILES = 128;

  /** Young writes wait for their neighbours, or for their file to be deleted. */
  private static final long DELAY_NANOS = TimeUnit.SECONDS.toNanos(1);

  /** Bulk data would queue ahead of the calls that programs wait for, so it lets them go first. */
  private static final long BUSY_DELAY_NANOS = TimeUnit.SECONDS.toNanos(10);

  private static final long QUIET_NANOS = TimeUnit.MILLISECONDS.toNanos(50);
  private static final long IDLE_MILLIS = 250;

  private final NodeLock lock;
  private final Session session;
  private final FileTables files;
  private final BatchSender sender;
  private final Executor second;
  private volatile CompletableFuture<Boolean> hurry = new CompletableFuture<>();

  private final AtomicLong rounds = new AtomicLong();
  private volatile boolean closed;

  public Destager(Session session, FileTables files, BatchSender sender) {
    lock = session.lock();
    this.session = session;
    this.files = files;
    this.sender = sender;
    second = session.scheduler().pool("destage-second", 1);
  }

  public void start() {
    session.scheduler().pool("destage", 1).execute(this::run);
  }

  /** Somebody is waiting for room in the log, or for it to be empty. */
  public void hurry() {
    hurry.complete(true);
  }

  /** Counts the background's passes over the log. */
  long rounds() {
    return rounds.get();
  }

  /** Destages what has been logged so far in these blocks. Returns whether there was anything. */
  @CanIgnoreReturnValue
  public boolean destage(Wait wait, Inode inode, Range<Long> range) {
    WriteBackState state = inode.writeBack();
    if (state == null) {
      return false;
    }
    long mark = state.log().mark();
    for (boolean any = false; ; any = true) {
      wait.lock(state.destageLock());
      try {
        LoggedFile.Batch batch = take(state, List.of(), range, mark, BATCH_BYTES);
        if (batch == null) {
          return any;
        }
        sender.sendRun(
            wait,
            new Taken(inode, state, batch),
            out -> take(state, out, range, mark, BATCH_BYTES));
        FsException failure = state.failure();
        if (state.isStuck() && failure != null) {
          throw failure;
        }
      } finally {
        state.destageLock().unlock();
      }
    }
  }

  /**
   * Comes before a change that bypasses the log. If the export may be too full for it, the writes
   * that were acknowledged earlier get the room first.
   */
  public void destageIfShortOfRoom(Wait wait, Inode inode, long bytes) {
    if (files.room().hasRoom(inode, bytes)) {
      return;
    }
    wait.await(files.changes().synced());
    for (Inode file : files.dirty().all().keySet()) {
      try {
        if (!requireNonNull(file.writeBack()).isStuck()) {
          destage(wait, file, Wire.WHOLE_FILE);
        }
      } catch (FsException e) {
        wait.check(); // Otherwise it is that file's failure, and is reported there.
      }
    }
  }

  /**
   * Writes from a lost session have no token, and stay where they are until they are reconciled.
   */
  private LoggedFile.@Nullable Batch take(
      WriteBackState state,
      List<LoggedFile.Batch> out,
      Range<Long> range,
      long mark,
      long maxBytes) {
    LoggedFile.Summary logged = state.log().summary();
    boolean ours = logged != null && logged.claim().session() == session.welcome().getSession();
    return ours ? state.log().takeBeside(out, range, mark, maxBytes) : null;
  }

  private void run() {
    for (boolean more = false; !closed; ) {
      boolean hurried = session.scheduler().poll(hurry, more ? 0 : IDLE_MILLIS);
      if (hurried) {
        hurry = new CompletableFuture<>();
      }
      try {
        more = destageOldest(due(hurried));
        rounds.incrementAndGet();
        files.log().reclaimSpace();
      } catch (RuntimeException e) {
        more = false;
        LOG.debug("A destage failed", e);
      }
    }
  }

  private List<Inode> due(boolean hurried) {
    boolean canWait =
        Math.min(session.rpcs().quietNanos(), files.changes().quietNanos()) < QUIET_NANOS
            && files.log().usedBytes() < session.options().logLimitBytes() / 4;
    long delay = hurried ? 0 : canWait ? BUSY_DELAY_NANOS : DELAY_NANOS;
    files.dirty().removeClean();
    Map<Inode, WriteBackState> due = files.dirty().all();
    synchronized (lock) {
      due.entrySet()
          .removeIf(file -> file.getValue().log().ageNanos() < delay && !file.getKey().isDeleted());
    }
    return new ArrayList<>(due.keySet());
  }

  /** Returns whether there is more to do at once. */
  private boolean destageOldest(List<Inode> due) {
    // Files that the server has refused are tried again, but only once the others are through.
    Map<Inode, Long> rank = new HashMap<>();

    for (Inode inode : due) {
      WriteBackState state = requireNonNull(inode.writeBack());
      rank.put(inode, state.isStuck() ? Long.MAX_VALUE : -state.log().ageNanos());
    }
    due.sort(Comparator.comparing(inode -> requireNonNull(rank.get(inode))));
    if (due.size() <= BATCH_FILES) {
      return sendBatch(due);
    }
    // Small files cost the processors more than the link, so two batches go side by side.
    CompletableFuture<Boolean> later =
        CompletableFuture.supplyAsync(
            () -> sendBatch(due.subList(BATCH_FILES, due.size())), second);
    boolean more;
    try {
      more = sendBatch(due.subList(0, BATCH_FILES));
    } finally {
      session.scheduler().join(later);
    }
    return later.join() || more;
  }

  /** Sends the first files' writes. Returns whether they filled the batch. */
  private boolean sendBatch(List<Inode> due) {
    List<Taken> taken = new ArrayList<>();
    List<WriteBackState> locked = new ArrayList<>();
    long bytes = 0;
    try {
      for (Iterator<Inode> next = due.iterator();
          next.hasNext() && bytes < BATCH_BYTES && taken.size() < BATCH_FILES; ) {
        Inode inode = next.next();
        WriteBackState state = requireNonNull(inode.writeBack());
        if (state.destageLock().tryLock()) {
          locked.add(state);
          LoggedFile.Batch batch = takeUnlessDeleted(inode, state, BATCH_BYTES - bytes);
          if (batch != null) {
            taken.add(new Taken(inode, state, batch));
            bytes += batch.bytes();
          }
        }
      }
      if (taken.size() == 1 && bytes >= BATCH_BYTES) {
        Taken large = taken.get(0);
        sender.sendRun(
            session.background(),
            large,
            out -> take(large.state(), out, Wire.WHOLE_FILE, Long.MAX_VALUE, BATCH_BYTES));
      } else if (!taken.isEmpty()) {
        sender.sendTogether(session.background(), taken);
      }
    } finally {
      locked.forEach(state -> state.destageLock().unlock());
    }
    return (bytes >= BATCH_BYTES || taken.size() >= BATCH_FILES)
        && taken.stream().anyMatch(one -> !one.state().isStuck());
  }

  private LoggedFile.@Nullable Batch takeUnlessDeleted(
      Inode inode, WriteBackState state, long maxBytes) {
    boolean deleted;
    synchronized (lock) {
      deleted = inode.isDeleted();
    }
    try {
      if (deleted) {
        state.log().discard();
        state.progressed();
      }
      return take(
          state, List.of(), Wire.WHOLE_FILE, Long.MAX_VALUE, state.isStuck() ? 1 : maxBytes);
    } catch (FsException e) {
      BatchSender.fail(inode, state, e);
      return null;
    }
  }

  @Override
  public void close() {
    closed = true;
    hurry();
  }
}
