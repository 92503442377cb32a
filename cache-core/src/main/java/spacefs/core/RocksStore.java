package spacefs.core;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.nio.file.StandardOpenOption.CREATE;
import static java.nio.file.StandardOpenOption.SYNC;
import static java.nio.file.StandardOpenOption.WRITE;
import static java.util.Objects.requireNonNull;

import com.google.common.util.concurrent.Uninterruptibles;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.channels.FileChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Arrays;
import java.util.List;
import java.util.concurrent.atomic.AtomicReference;
import java.util.concurrent.locks.ReadWriteLock;
import java.util.concurrent.locks.ReentrantReadWriteLock;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;
import org.rocksdb.Options;
import org.rocksdb.ReadOptions;
import org.rocksdb.RocksDB;
import org.rocksdb.RocksDBException;
import org.rocksdb.RocksIterator;
import org.rocksdb.Status;
import org.rocksdb.WriteBatch;
import org.rocksdb.WriteOptions;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * A {@link Store} in RocksDB, in a directory that only its owner can read and only one process can
 * open.
 *
 * <p>After most failures of its disk, RocksDB refuses every write until it is opened again. So a
 * failed write starts a thread that reopens it once the disk takes writes. Until then writes fail
 * at once, and reads go on.
 */
public final class RocksStore implements Store {
  private static final Logger LOG = LoggerFactory.getLogger(RocksStore.class);
  private static final byte[] FORMAT_KEY = Store.formatKey();
  private static final int MAX_KEY_BYTES = 64;
  private static final ThreadLocal<ByteBuffer> DIRECT_KEY =
      ThreadLocal.withInitial(() -> ByteBuffer.allocateDirect(MAX_KEY_BYTES));

  private static final long FIRST_REOPEN_MILLIS = 250;
  private static final long LAST_REOPEN_MILLIS = 8000;
  private static final int PROBE_BYTES = 64 << 10;

  private final Path directory;
  private final SyncMark mark;
  private final Options options;
  private final WriteOptions writeOptions = new WriteOptions();
  private final AtomicReference<@Nullable FsException> writeFailure = new AtomicReference<>();

  // Any use of a closed RocksDB crashes the process, so closing waits for the calls in progress.
  private final ReadWriteLock open = new ReentrantReadWriteLock();
  private @Nullable RocksDB db;
  private volatile boolean closed;

  private RocksStore(Path directory, SyncMark mark, Options options) {
    this.directory = directory;
    this.mark = mark;
    this.options = options;
  }

  /**
   * Opens or creates the store {@code name} in a state directory. The caller must then look at its
   * {@link #damage}.
   *
   * @param format names what the store holds and its version; any other is refused
   */
  public static RocksStore open(Path stateDir, String name, String format, long bufferBytes) {
    return open(stateDir, name, List.of(format), bufferBytes);
  }

  /**
   * The same for a format with several versions, oldest first. A new store gets the oldest. Its
   * owner moves it to a later one together with the first record that needs that, so until then an
   * earlier release can still open it.
   */
  public static RocksStore open(
      Path stateDir, String name, List<String> formats, long bufferBytes) {
    Path directory = stateDir.resolve(name);
    PrivateDirectories.create(directory);
    Options options = RocksOptions.create(bufferBytes);
    RocksStore store = null;
    boolean opened = false;
    try {
      SyncMark mark = SyncMark.lock(directory);
      if (mark == null) {
        throw inUse(directory);
      }
      store = new RocksStore(directory, mark, options);
      store.openForWriting();
      store.checkFormat(formats);
      opened = true;
      return store;
    } catch (IOException | RocksDBException | FsException e) {
      throw new UserError(
          "Cannot open "
              + directory
              + " ("
              + e.getMessage()
              + "); mend the disk, or choose another --state-dir.",
          e);
    } finally {
      if (store == null) {
        options.close();
      } else if (!opened) {
        store.close();
      }
    }
  }

  private static UserError inUse(Path directory) {
    return new UserError(
        "Another spacefs process is using the state directory "
            + directory.getParent()
            + "; stop it, or give this one its own --state-dir.");
  }

  private void openForWriting() throws IOException, RocksDBException {
    long accountedFor;
    // An older release holds only RocksDB's own lock, and its log must not be touched while it
    // runs.
    try (FileChannel lock = FileChannel.open(directory.resolve("LOCK"), CREATE, WRITE)) {
      if (lock.tryLock() == null) {
        throw inUse(directory);
      }
      accountedFor = WalRepair.run(directory, mark.read());
    }
    db = RocksDB.open(options, directory.toString());
    long latest = db.getLatestSequenceNumber();
    if (Math.max(latest, accountedFor) < mark.read().orElse(0)) {
      LOG.error("Writes that had been synced are missing from {}", directory);
      Damage.note(directory, List.of(Damage.UNKNOWN));
    }
    mark.set(latest); // RocksDB has flushed all that it replayed.
  }

  private void checkFormat(List<String> formats) {
    byte[] stored = get(FORMAT_KEY);
    if (stored == null) {
      put(FORMAT_KEY, formats.get(0).getBytes(UTF_8));
    } else if (!formats.contains(new String(stored, UTF_8))) {
      throw new UserError(
          directory
              + " holds \""
              + new String(stored, UTF_8)
              + "\", but this spacefs reads \""
              + String.join("\" or \"", formats)
              + "\"; use the release that wrote it, or a newer one.");
    }
  }

  /**
   * The writes that the store has lost. Every later open finds them too, until they are forgotten.
   */
  @Override
  public List<Damage> damage() {
    try {
      return Damage.notedIn(directory);
    } catch (IOException e) {
      throw failure(e);
    }
  }

  /** For when what makes up for the damage is on disk. */
  @Override
  public void forgetDamage() {
    try {
      Damage.forget(directory);
    } catch (IOException e) {
      throw failure(e);
    }
  }

  /** Whether a read failed because the value has the wrong checksum, which no retry will cure. */
  public static boolean isCorruption(FsException failure) {
    return failure.getCause() instanceof RocksDBException cause
        && cause.getStatus() != null
        && cause.getStatus().getCode() == Status.Code.Corruption;
  }

  @Override
  public @Nullable FsException writeFailure() {
    return writeFailure.get();
  }

  @Override
  public byte @Nullable [] get(byte[] key) {
    RocksDB entered = enter();
    try {
      return entered.get(key);
    } catch (RocksDBException e) {
      throw failure(e);
    } finally {
      open.readLock().unlock();
    }
  }

  @Override
  public void write(Consumer<Batch> changes) {
    change(
        entered -> {
          try (WriteBatch batch = new WriteBatch()) {
            changes.accept(new RocksBatch(batch));
            entered.write(writeOptions, batch);
          }
        });
  }

  @Override
  public void scanKeys(byte prefix, Consumer<byte[]> visitor) {
    run(
        entered -> {
          try (ReadOptions reading = new ReadOptions().setFillCache(false)) {
            AtomicReference<byte[]> next = new AtomicReference<>(new byte[] {prefix});
            try {
              scan(entered, reading, prefix, next, visitor);
            } catch (RocksDBException e) {
              // An iterator reads the blob files too, and stops at a damaged value. If the tables,
              // which hold the keys, are sound, that value is left for a read of it to find.
              entered.verifyChecksum();
              scan(entered, reading.setVerifyChecksums(false), prefix, next, visitor);
            }
          }
        });
  }

  /** Keeps in {@code next} the least key that it has not visited. */
  private static void scan(
      RocksDB db,
      ReadOptions reading,
      byte prefix,
      AtomicReference<byte[]> next,
      Consumer<byte[]> visitor)
      throws RocksDBException {
    try (RocksIterator keys = db.newIterator(reading)) {
      for (keys.seek(next.get()); keys.isValid() && keys.key()[0] == prefix; keys.next()) {
        byte[] key = keys.key();
        next.set(Arrays.copyOf(key, key.length + 1));
        visitor.accept(key);
      }
      keys.status();
    }
  }

  @Override
  public void sync() {
    change(
        entered -> {
          long sequence = entered.getLatestSequenceNumber();
          entered.syncWal();
          mark.advance(sequence);
        });
  }

  @Override
  public void reclaimSpace() {
    run(RocksDB::compactRange);
  }

  @Override
  public void close() {
    open.writeLock().lock();
    try {
      if (!closed) {
        closed = true;
        closeDb();
        writeOptions.close();
        options.close();
        mark.close();
      }
    } finally {
      open.writeLock().unlock();
    }
  }

  private void closeDb() {
    if (db != null) {
      db.close();
      db = null;
    }
  }

  private interface Action {
    void run(RocksDB entered) throws RocksDBException;
  }

  private void run(Action action) {
    RocksDB entered = enter();
    try {
      action.run(entered);
    } catch (RocksDBException e) {
      throw failure(e);
    } finally {
      open.readLock().unlock();
    }
  }

  private void change(Action action) {
    run(
        entered -> {
          FsException earlier = writeFailure.get();
          if (earlier != null) {
            throw earlier;
          }
          try {
            action.run(entered);
          } catch (RocksDBException e) {
            if (writeFailure.compareAndSet(null, failure(e))) {
              LOG.warn("Cannot write to {}: {}", directory, e.getMessage());
              long taken = entered.getLatestSequenceNumber();
              Threads.each("reopen").execute(() -> keepReopening(taken));
            }
            throw e;
          }
        });
  }

  @SuppressWarnings("LockNotBeforeTry")
  private RocksDB enter() {
    open.readLock().lock();
    RocksDB entered = db;
    if (entered == null) {
      FsException why =
          closed
              ? new FsException(Errno.EIO, "the state directory is closed")
              : requireNonNull(writeFailure.get());
      open.readLock().unlock();
      throw why;
    }
    return entered;
  }

  /** Ends when the store works again or is closed. {@code taken} is its last sequence number. */
  private void keepReopening(long taken) {
    long pauseMillis = FIRST_REOPEN_MILLIS;
    while (!closed) {
      Uninterruptibles.sleepUninterruptibly(Duration.ofMillis(pauseMillis));
      if (!closed && takesWrites()) {
        if (reopen(taken)) {
          return;
        }
        pauseMillis = Math.min(2 * pauseMillis, LAST_REOPEN_MILLIS);
      }
    }
  }

  /** A cheap test, since reopening holds up reads and writes out all that is in memory. */
  private boolean takesWrites() {
    Path probe = directory.resolve("PROBE");
    try {
      Files.write(probe, new byte[PROBE_BYTES], CREATE, WRITE, SYNC);
      return true;
    } catch (IOException e) {
      return false;
    } finally {
      probe.toFile().delete();
    }
  }

  private boolean reopen(long taken) {
    open.writeLock().lock();
    try {
      if (!closed) {
        closeDb();
        // The process has not died, so even a write that was never synced must still be there.
        mark.advance(taken);
        openForWriting();
        writeFailure.set(null);
        LOG.info("{} takes writes again", directory);
      }
      return true;
    } catch (IOException | RocksDBException | UserError e) {
      LOG.debug("Cannot reopen {}", directory, e);
      openForReading();
      return false;
    } finally {
      open.writeLock().unlock();
    }
  }

  private void openForReading() {
    closeDb();
    try {
      db = RocksDB.openReadOnly(options, directory.toString());
    } catch (RocksDBException e) {
      LOG.debug("Cannot read {}", directory, e);
    }
  }

  private static FsException failure(Exception e) {
    // RocksDB has no code for a quota, and passes on the C library's words.
    String message = String.valueOf(e.getMessage());
    Status status = e instanceof RocksDBException rocks ? rocks.getStatus() : null;
    boolean full = status != null && status.getSubCode() == Status.SubCode.NoSpace;
    int errno = full ? Errno.ENOSPC : message.contains("uota exceeded") ? Errno.EDQUOT : Errno.EIO;
    return new FsException(errno, "state directory: " + message, e);
  }

  private record RocksBatch(WriteBatch batch) implements Batch {
    @Override
    public void put(byte[] key, ByteBuffer value) {
      try {
        if (value.isDirect()) {
          batch.put(DIRECT_KEY.get().clear().put(key).flip(), value.duplicate());
        } else {
          byte[] bytes = new byte[value.remaining()];
          value.duplicate().get(bytes);
          batch.put(key, bytes);
        }
      } catch (RocksDBException e) {
        throw failure(e);
      }
    }

    @Override
    public void delete(byte[] key) {
      try {
        batch.delete(key);
      } catch (RocksDBException e) {
        throw failure(e);
      }
    }
  }
}
