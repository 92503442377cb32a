package spacefs.node;

import static java.util.Objects.requireNonNull;
import static spacefs.node.BatchSender.BATCH_BYTES;

import com.google.common.collect.Range;
import com.google.common.util.concurrent.Uninterruptibles;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.HashMap;
import java.util.Iterator;
import java.util.List;
import java.util.Map;
import java.util.concurrent.Semaphore;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicLong;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import spacefs.core.FsException;
import spacefs.core.Threads;
import spacefs.log.LoggedFile;
import spacefs.node.BatchSender.Taken;
import spacefs.rpc.Wire;

/**
 * Moves logged writes to the server: in the background, oldest first and many files to a call, and
 * at once for whoever needs them there. A write leaves the log only when it is on the server's
 * disk.
 */
final class Destager implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(Destager.class);

  private static final int BATCH_FILES = 128;

  /** Young writes wait for their neighbours, or for their file to be deleted. */
  private static final long DELAY_NANOS = TimeUnit.SECONDS.toNanos(1);

  /** Bulk data would queue ahead of the calls that programs wait for, so it lets them go first. */
  private static final long BUSY_DELAY_NANOS = TimeUnit.SECONDS.toNanos(10);

  private static final long QUIET_NANOS = TimeUnit.MILLISECONDS.toNanos(50);
  private static final long IDLE_MILLIS = 250;

  private final NodeState node;
  private final BatchSender sender;
  private final Semaphore hurry = new Semaphore(0);

  private final AtomicLong rounds = new AtomicLong();
  private volatile boolean closed;

  Destager(NodeState node, Transfers transfers, Replay replay) {
    this.node = node;
    sender = new BatchSender(node, transfers, replay);
  }

  void start() {
    Threads.named("destage").newThread(this::run).start();
  }

  /** Somebody is waiting for room in the log, or for it to be empty. */
  void hurry() {
    if (hurry.availablePermits() == 0) {
      hurry.release();
    }
  }

  /** Counts the background's passes over the log. */
  long rounds() {
    return rounds.get();
  }

  /** Destages what has been logged so far in these blocks. Returns whether there was anything. */
  @CanIgnoreReturnValue
  boolean destage(Wait wait, Inode inode, Range<Long> range) {
    Writing writing = inode.writing;
    if (writing == null) {
      return false;
    }
    long mark = writing.log.mark();
    for (boolean any = false; ; any = true) {
      wait.lock(writing.destage);
      try {
        LoggedFile.Batch batch = take(writing, List.of(), range, mark, BATCH_BYTES);
        if (batch == null) {
          return any;
        }
        sender.sendRun(
            wait,
            new Taken(inode, writing, batch),
            out -> take(writing, out, range, mark, BATCH_BYTES));
        FsException failure = writing.failure;
        if (writing.stuck && failure != null) {
          throw failure;
        }
      } finally {
        writing.destage.unlock();
      }
    }
  }

  /**
   * Comes before a change that bypasses the log. If the export may be too full for it, the writes
   * that were acknowledged earlier get the room first.
   */
  void destageIfShortOfRoom(Wait wait, Inode inode, long bytes) {
    List<Inode> dirty;
    synchronized (node) {
      dirty = node.room.hasRoom(inode, bytes) ? List.of() : List.copyOf(node.dirty);
    }
    for (Inode file : dirty) {
      try {
        if (!requireNonNull(file.writing).stuck) {
          destage(wait, file, Wire.WHOLE_FILE);
        }
      } catch (FsException e) {
        wait.check(); // Otherwise it is that file's failure, and is reported there.
      }
    }
  }

  /** Writes from a lost session have no token, and stay where they are until they are settled. */
  private LoggedFile.@Nullable Batch take(
      Writing writing, List<LoggedFile.Batch> out, Range<Long> range, long mark, long maxBytes) {
    LoggedFile.Summary logged = writing.log.summary();
    boolean ours = logged != null && logged.claim().session() == node.link.welcome().getSession();
    return ours ? writing.log.takeBeside(out, range, mark, maxBytes) : null;
  }

  private void run() {
    for (boolean more = false; !closed; ) {
      boolean hurried =
          Uninterruptibles.tryAcquireUninterruptibly(
              hurry, more ? 0 : IDLE_MILLIS, TimeUnit.MILLISECONDS);
      try {
        more = destageOldest(due(hurried));
        rounds.incrementAndGet();
        node.log.reclaimSpace();
      } catch (RuntimeException e) {
        more = false;
        LOG.debug("A destage failed", e);
      }
    }
  }

  /** Also lets go of the files that have nothing logged any more. */
  private List<Inode> due(boolean hurried) {
    List<Inode> due = new ArrayList<>();
    synchronized (node) {
      boolean canWait =
          node.calls.quietNanos() < QUIET_NANOS
              && node.log.usedBytes() < node.config.logLimitBytes() / 4;
      long delay = hurried ? 0 : canWait ? BUSY_DELAY_NANOS : DELAY_NANOS;
      for (Inode inode : List.copyOf(node.dirty)) {
        Writing writing = node.writing(inode);
        if (!inode.isWriting() && writing.settled.isDone()) {
          node.dirty.remove(inode);
          node.inodes.unhold(inode);
        } else if (System.nanoTime() - writing.log.oldestNanos() >= delay) {
          due.add(inode);
        }
      }
    }
    return due;
  }

  /** Returns whether there is more to do at once. */
  private boolean destageOldest(List<Inode> due) {
    // Files that the server has refused are tried again, but only once the others are through.
    Map<Inode, Long> rank = new HashMap<>();
    long now = System.nanoTime();
    for (Inode inode : due) {
      Writing writing = requireNonNull(inode.writing);
      rank.put(inode, writing.stuck ? Long.MAX_VALUE : writing.log.oldestNanos() - now);
    }
    due.sort(Comparator.comparing(inode -> requireNonNull(rank.get(inode))));
    List<Taken> taken = new ArrayList<>();
    List<Writing> locked = new ArrayList<>();
    long bytes = 0;
    try {
      for (Iterator<Inode> files = due.iterator();
          files.hasNext() && bytes < BATCH_BYTES && taken.size() < BATCH_FILES; ) {
        Inode inode = files.next();
        Writing writing = requireNonNull(inode.writing);
        if (writing.destage.tryLock()) {
          locked.add(writing);
          LoggedFile.Batch batch = takeUnlessDeleted(inode, writing, BATCH_BYTES - bytes);
          if (batch != null) {
            taken.add(new Taken(inode, writing, batch));
            bytes += batch.bytes();
          }
        }
      }
      if (taken.size() == 1 && bytes >= BATCH_BYTES) {
        Taken large = taken.get(0);
        sender.sendRun(
            node.background(),
            large,
            out -> take(large.writing(), out, Wire.WHOLE_FILE, Long.MAX_VALUE, BATCH_BYTES));
      } else if (!taken.isEmpty()) {
        sender.sendTogether(node.background(), taken);
      }
    } finally {
      locked.forEach(writing -> writing.destage.unlock());
    }
    return (bytes >= BATCH_BYTES || taken.size() >= BATCH_FILES)
        && taken.stream().anyMatch(one -> !one.writing().stuck);
  }

  private LoggedFile.@Nullable Batch takeUnlessDeleted(
      Inode inode, Writing writing, long maxBytes) {
    boolean deleted;
    synchronized (node) {
      // Being dirty is one hold.
      deleted = inode.unlinked && inode.lookups <= 0 && inode.holds == 1 && !inode.usedElsewhere;
    }
    try {
      if (deleted) {
        writing.log.discard();
        writing.progressed();
      }
      return take(
          writing, List.of(), Wire.WHOLE_FILE, Long.MAX_VALUE, writing.stuck ? 1 : maxBytes);
    } catch (FsException e) {
      BatchSender.fail(inode, writing, e);
      return null;
    }
  }

  @Override
  public void close() {
    closed = true;
    hurry();
  }
}
