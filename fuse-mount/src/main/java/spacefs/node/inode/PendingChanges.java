package spacefs.node.inode;

import com.google.common.collect.Lists;
import com.google.protobuf.ByteString;
import com.google.protobuf.InvalidProtocolBufferException;
import java.nio.ByteBuffer;
import java.util.Collection;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.NavigableMap;
import java.util.Set;
import java.util.TreeMap;
import java.util.concurrent.CompletableFuture;
import java.util.function.LongSupplier;
import org.jspecify.annotations.Nullable;
import spacefs.core.FileId;
import spacefs.core.FsException;
import spacefs.core.UserError;
import spacefs.log.ChangeLog;
import spacefs.node.session.NodeLock;
import spacefs.node.session.PendingRpcs;
import spacefs.rpc.LoggedChanges;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.Change;
import spacefs.rpc.proto.FileRef;
import spacefs.rpc.proto.Reclaim;
import spacefs.rpc.proto.Request;
import spacefs.runtime.Scheduler;

/**
 * The changes to names and attributes that this node has made and the server does not have on its
 * disk, in order. A change is first <em>applied</em>, after which the server and other nodes see
 * it, and then <em>synced</em>, after which it leaves the log.
 *
 * <p>The server must not hear of a file before it has the changes to it. So requests, transfers and
 * the answers to recalls wait here, which also hurries those changes along.
 */
public final class PendingChanges implements PendingRpcs.Gate {
  /** So many changes are sent without waiting for more. */
  private static final int FULL_BATCH = 256;

  /**
   * One change.
   *
   * @param path what it is about, for people
   * @param inodes those that show it; none if it is from an earlier run
   */
  public record Pending(Change change, ByteString path, List<Inode> inodes, long madeAtNanos) {
    public ChangeLog.Entry entry() {
      return new ChangeLog.Entry(
          change.getNumber(), path.asReadOnlyByteBuffer(), ByteBuffer.wrap(change.toByteArray()));
    }
  }

  /** One of the two steps that every change takes, and who waits for it. */
  public static final class Step {
    private final NavigableMap<Long, CompletableFuture<Boolean>> waiters = new TreeMap<>();
    private long reached;
    private long wanted;
    private CompletableFuture<Boolean> news = new CompletableFuture<>();

    /** Every change up to this number has taken the step. */
    public long reached() {
      return reached;
    }

    public boolean isWanted() {
      return wanted > reached;
    }

    /** Completes when there may be more to do. */
    public CompletableFuture<Boolean> news() {
      news = news.isDone() ? new CompletableFuture<>() : news;
      return news;
    }

    private void want(long number) {
      if (number > reached) {
        wanted = Math.max(wanted, number);
        news.complete(true);
      }
    }

    private CompletableFuture<?> at(long number) {
      want(number);
      return number <= reached
          ? Scheduler.DONE
          : waiters.computeIfAbsent(number, unused -> new CompletableFuture<>());
    }

    private void reach(long number, @Nullable FsException failure) {
      reached = failure == null ? Math.max(reached, number) : reached;

      while (!waiters.isEmpty() && waiters.firstKey() <= number) {
        CompletableFuture<Boolean> waiter = waiters.pollFirstEntry().getValue();
        if (failure == null) {
          waiter.complete(true);
        } else {
          waiter.completeExceptionally(failure);
        }
      }
    }
  }

  private final NodeLock lock;
  private final ChangeLog log;
  private final LongSupplier clock;

  // The node's lock guards the rest. The log's monitor comes before it, and guards `saved`.
  private final NavigableMap<Long, Pending> changes = new TreeMap<>();
  private final Map<FileId, Change> lastOf = new LinkedHashMap<>();
  private final Step applying = new Step();
  private final Step syncing = new Step();
  private long last;
  private long saved;
  private long lastMadeAt;

  /**
   * The node's inodes may not show changes up to this, since it has dropped its caches after them.
   */
  private long inherited;

  /** Starts with the changes that an earlier run left in the log. */
  public PendingChanges(NodeLock lock, ChangeLog log, LongSupplier clock) {
    this.lock = lock;
    this.log = log;
    this.clock = clock;
    for (ChangeLog.Entry entry : log.entries()) {
      try {
        put(Change.parseFrom(entry.change()), ByteString.copyFrom(entry.path()), List.of());
      } catch (InvalidProtocolBufferException e) {
        throw new UserError(
            "A change in the log cannot be read; empty the log with `spacefs recover --salvage-log`.",
            e);
      }
    }
    saved = last;
    inherited = last;
  }

  /**
   * Returns the change's number. The caller holds the lock, and then calls {@link #save} without
   * it.
   */
  public long add(Change.Builder change, ByteString path, List<Inode> inodes) {
    put(change.setNumber(last + 1).build(), path, inodes);
    long unsent = last - applying.reached;
    if (unsent == 1 || unsent == FULL_BATCH) {
      applying.news.complete(true);
    }
    return last;
  }

  private void put(Change change, ByteString path, List<Inode> inodes) {
    last = change.getNumber();
    lastMadeAt = clock.getAsLong();
    changes.put(last, new Pending(change, path, inodes, lastMadeAt));
    LoggedChanges.files(change).forEach(file -> lastOf.put(file, change));
  }

  /** The files whose last names these changes take. */
  public Set<FileId> deletedFiles() {
    synchronized (lock) {
      Set<FileId> deleted = new HashSet<>();
      for (Pending one : changes.values()) {
        FileRef victim = LoggedChanges.victim(one.change());
        if (victim != null && !one.change().getKeepsName()) {
          deleted.add(Wire.id(victim));
        }
      }
      return deleted;
    }
  }

  /** Makes the changes so far survive the process. */
  public void save() {
    synchronized (log) {
      List<Pending> unsaved;
      synchronized (lock) {
        unsaved = List.copyOf(changes.tailMap(saved, false).values());
      }
      if (!unsaved.isEmpty()) {
        log.append(Lists.transform(unsaved, Pending::entry));
        saved = unsaved.get(unsaved.size() - 1).change().getNumber();
      }
    }
  }

  public int count() {
    synchronized (lock) {
      return changes.size();
    }
  }

  /** How long ago the oldest change was made, or zero. */
  public long ageNanos() {
    synchronized (lock) {
      return changes.isEmpty()
          ? 0
          : clock.getAsLong() - changes.firstEntry().getValue().madeAtNanos();
    }
  }

  public long quietNanos() {
    synchronized (lock) {
      return clock.getAsLong() - lastMadeAt;
    }
  }

  @Override
  public long changeBefore(Request.Builder request) {
    if (applying.reached >= last) {
      return 0;
    }
    long needed =
        switch (request.getCallCase()) {
          case CHANGES, RESERVE_IDS -> 0;
          // These name a directory, and concern files in it too.
          case REMOVE, RENAME, REFRESH -> last;
          case LINK ->
              Math.max(numberOf(Wire.id(request.getFile())), numberOf(Wire.id(request.getLink())));
          default -> numberOf(Wire.id(request.getFile()));
        };
    applying.want(needed);
    return needed > applying.reached ? needed : 0;
  }

  private long numberOf(FileId file) {
    Change change = lastOf.get(file);
    return Math.max(
        change == null ? 0 : change.getNumber(), inherited > applying.reached ? inherited : 0);
  }

  /** Completes when the server has applied the changes to the file so far. */
  public CompletableFuture<?> applied(FileId file) {
    synchronized (lock) {
      return applying.at(numberOf(file));
    }
  }

  /** Completes when they are on its disk, or fails if its sync does. */
  public CompletableFuture<?> synced(FileId file) {
    synchronized (lock) {
      return synced(numberOf(file));
    }
  }

  /** The same for all changes so far. */
  public CompletableFuture<?> synced() {
    synchronized (lock) {
      return synced(last);
    }
  }

  private CompletableFuture<?> synced(long number) {
    if (changes.isEmpty() || number < changes.firstKey()) {
      return Scheduler.DONE;
    }
    applying.want(number);
    return syncing.at(number);
  }

  // The caller of the rest holds the lock, unless a method says otherwise.

  /** What a hello claims, so that other nodes go on waiting for these changes. */
  public List<Reclaim> reclaims() {
    return lastOf.entrySet().stream()
        .map(
            file ->
                Reclaim.newBuilder()
                    .setFile(Wire.ref(file.getKey()))
                    .setSession(file.getValue().getSession())
                    .setChange(file.getValue().getNumber())
                    .addBlocks(Wire.span(Wire.WHOLE_FILE))
                    .build())
        .toList();
  }

  /**
   * A new connection gets every change again, since the server may have lost what it had not
   * synced.
   */
  public void reconnected(long lastApplied) {
    inherited = last;
    last = Math.max(last, lastApplied); // A power cut here can take changes that the server has.
    applying.reached = changes.isEmpty() ? last : changes.firstKey() - 1;
    syncing.reached = applying.reached;
    applying.want(inherited);
  }

  public Step applying() {
    return applying;
  }

  public Step syncing() {
    return syncing;
  }

  /** Whether somebody waits for the sync of a change that has been applied. */
  public boolean isSyncWanted() {
    return !syncing.waiters.isEmpty() && syncing.waiters.firstKey() <= applying.reached;
  }

  /** Whether a full batch is waiting. */
  public boolean hasFullBatch() {
    return last - applying.reached >= FULL_BATCH;
  }

  /** A view of the changes after the first number, up to the second. */
  public Collection<Pending> between(long after, long through) {
    return after >= through ? List.of() : changes.subMap(after, false, through, true).values();
  }

  /** The server's states may count again, for the files whose changes are all among these. */
  public void show(long through) {
    between(applying.reached, through)
        .forEach(one -> one.inodes().forEach(inode -> inode.changesApplied(through)));
  }

  /** Returns the number up to which all is applied now, which may lie beyond the last change. */
  public long applied(long through) {
    Long next = changes.higherKey(through);
    applying.reach(next == null ? last : next - 1, null);
    syncing.news.complete(true);
    return applying.reached;
  }

  public void syncFailed(long through, FsException failure) {
    syncing.reach(through, failure);
  }

  /** Takes synced or refused changes out of the log. Called without the lock. */
  public void remove(long first, long through) {
    synchronized (log) {
      try {
        log.remove(Math.max(0, first), through);
      } finally {
        // What a failing log disk still has goes with the next removal, or is skipped by the
        // server.
        synchronized (lock) {
          forget(changes.subMap(first, true, through, true).values());
        }
      }
    }
  }

  private void forget(Collection<Pending> gone) {
    Set<FileId> touched = new HashSet<>();
    long newest = 0;
    for (Pending one : gone) {
      newest = one.change().getNumber();
      LoggedChanges.files(one.change()).stream()
          .filter(file -> lastOf.remove(file, one.change()))
          .forEach(touched::add);
    }
    gone.clear();
    // Older changes are left if this was a refused one.
    for (Pending older : changes.headMap(newest, false).values()) {
      LoggedChanges.files(older.change()).stream()
          .filter(touched::contains)
          .forEach(file -> lastOf.put(file, older.change()));
    }
    syncing.reach(changes.isEmpty() ? last : changes.firstKey() - 1, null);
  }
}
