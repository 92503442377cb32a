package spacefs.log;

import static com.google.common.base.Preconditions.checkState;

import java.io.File;
import java.nio.ByteBuffer;
import java.nio.file.Path;
import java.security.SecureRandom;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.LongSupplier;
import org.jspecify.annotations.Nullable;
import spacefs.core.Errno;
import spacefs.core.FileId;
import spacefs.core.FsException;
import spacefs.core.RocksStore;
import spacefs.core.Store;
import spacefs.core.UserError;

/**
 * One node's log: its identity, its size, and the files that it found there at start. Thread-safe.
 */
public final class LogDisk implements AutoCloseable {
  /** Where a mount of several servers keeps a directory, with its log, for each. */
  public static final String SERVERS = "servers";

  /** The RAM buffer, shared by all files; small writes gather in it. */
  private static final long MAX_BUFFERED_BYTES = 16 << 20;

  private static final long RECLAIM_AFTER_BYTES = 64 << 20;

  final Store store;
  final LongSupplier clock;
  final AtomicLong sequence = new AtomicLong();
  final AtomicLong usedBytes = new AtomicLong();
  final AtomicLong bufferedBytes = new AtomicLong();
  final AtomicLong deletedBytes = new AtomicLong();
  private final long nodeId;
  private final ChangeLog changes;
  private List<LoggedFile> recovered;
  private long export;
  private volatile boolean refusing;
  private volatile boolean unreportedDamage;

  /** {@code newNodeId} is used if the log is new. */
  public LogDisk(Store store, long newNodeId) {
    this(store, newNodeId, System::nanoTime);
  }

  /** The same, with the clock by which writes age. */
  public LogDisk(Store store, long newNodeId, LongSupplier clock) {
    this.clock = clock;
    this.store = store;
    byte[] stored = store.get(LogFormat.IDENTITY);
    ByteBuffer identity =
        stored == null
            ? ByteBuffer.allocate(16).putLong(0, newNodeId)
            : LogFormat.sized(stored, 16);
    nodeId = identity.getLong();
    export = identity.getLong();
    unreportedDamage = store.get(LogFormat.UNREPORTED_DAMAGE) != null;
    Map<FileId, LoggedFile> files = new LinkedHashMap<>();
    store.scanKeys(
        LogFormat.RECORD,
        bytes -> {
          LogFormat.RecordKey key = LogFormat.decodeKey(bytes);
          sequence.accumulateAndGet(key.sequence(), Math::max);
          files.computeIfAbsent(key.file(), this::file).recover(key);
        });
    recovered = List.copyOf(files.values());
    changes = new ChangeLog(store, usedBytes);
  }

  public static LogDisk open(Path stateDir) {
    return open(stateDir, stateDir);
  }

  /**
   * Opens the log in {@code home}, which is the state directory or one server's within it. Writes
   * that damage has made unsafe to apply go to the state directory's {@link KeptWrites}.
   */
  public static LogDisk open(Path stateDir, Path home) {
    RocksStore store = RocksStore.open(home, "log", LogFormat.NAMES, 16 << 20);
    try {
      LogDisk log = new LogDisk(store, new SecureRandom().nextLong(1, Long.MAX_VALUE));
      LogSalvage.run(log, store.damage(), new KeptWrites(stateDir));
      store.forgetDamage();
      log.recovered = log.recovered.stream().filter(file -> file.summary() != null).toList();
      return log;
    } catch (FsException e) {
      store.close();
      throw new UserError(
          "Cannot read the log in "
              + home
              + " ("
              + e.getMessage()
              + "); keep that directory for repair, and mount with another --state-dir.",
          e);
    }
  }

  /** The directories in which a node with this state directory may have logs. */
  static List<Path> homesIn(Path stateDir) {
    List<Path> homes = new ArrayList<>(List.of(stateDir));
    for (File home :
        Objects.requireNonNullElse(stateDir.resolve(SERVERS).toFile().listFiles(), new File[0])) {
      homes.add(home.toPath());
    }
    return homes;
  }

  /** Whether a node that has ended has left writes there. False if one is still running. */
  public static boolean hasLeftWrites(Path stateDir) {
    for (Path home : homesIn(stateDir)) {
      try (LogDisk log = open(stateDir, home)) {
        if (log.usedBytes() > 0) {
          return true;
        }
      } catch (UserError inUseOrDamaged) {
        return false;
      }
    }
    return false;
  }

  public long nodeId() {
    return nodeId;
  }

  /** The export that the logged writes belong to. */
  public synchronized long export() {
    return export;
  }

  /** Must come before the first write, and only an empty log may change its export. */
  public synchronized void bindTo(long newExport) {
    if (newExport != export) {
      checkState(usedBytes.get() == 0, "the log holds writes for another export");
      store.put(
          LogFormat.IDENTITY, ByteBuffer.allocate(16).putLong(nodeId).putLong(newExport).array());
      store.sync();
      export = newExport;
    }
  }

  /** The files that had writes in the log when it was opened. */
  public List<LoggedFile> recovered() {
    return recovered;
  }

  public ChangeLog changes() {
    return changes;
  }

  /** Whether writes have been lost to damage, and no sync has failed for that yet. */
  public boolean hasUnreportedDamage() {
    return unreportedDamage;
  }

  /** This outlasts the process, since the one that finds the damage may not be a mount. */
  public synchronized void setUnreportedDamage(boolean unreported) {
    store.write(
        batch -> {
          if (unreported) {
            batch.put(LogFormat.UNREPORTED_DAMAGE, ByteBuffer.allocate(0));
          } else {
            batch.delete(LogFormat.UNREPORTED_DAMAGE);
          }
        });
    unreportedDamage = unreported;
  }

  /** Why the log takes no writes at present, if it does not. */
  public @Nullable FsException writeFailure() {
    return store.writeFailure();
  }

  /** Returns an empty log for a file that has none. */
  public LoggedFile file(FileId id) {
    return new LoggedFile(this, id);
  }

  /** Counts a small record as a page, which also bounds the memory that indexes the log. */
  public long usedBytes() {
    return usedBytes.get();
  }

  /** From now on the log only shrinks. */
  public void refuseWrites() {
    refusing = true;
  }

  void checkWritable() {
    if (refusing) {
      throw new FsException(Errno.EIO, "the node is stopping");
    }
  }

  boolean canBuffer() {
    return bufferedBytes.get() < MAX_BUFFERED_BYTES;
  }

  /** Makes all that has been saved or removed survive a power cut. */
  public void sync() {
    store.sync();
  }

  /** Frees the disk space of destaged writes, once there is enough of it to be worth the work. */
  public void reclaimSpace() {
    if (deletedBytes.get() >= Math.max(RECLAIM_AFTER_BYTES, usedBytes.get() / 2)) {
      deletedBytes.set(0);
      store.reclaimSpace();
    }
  }

  @Override
  public void close() {
    store.close();
  }
}
