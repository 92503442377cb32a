package spacefs.core;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.concurrent.locks.ReadWriteLock;
import java.util.concurrent.locks.ReentrantReadWriteLock;
import java.util.function.Consumer;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import org.rocksdb.BlockBasedTableConfig;
import org.rocksdb.BloomFilter;
import org.rocksdb.CompressionType;
import org.rocksdb.Filter;
import org.rocksdb.InfoLogLevel;
import org.rocksdb.NativeLibraryLoader;
import org.rocksdb.Options;
import org.rocksdb.ReadOptions;
import org.rocksdb.RocksDB;
import org.rocksdb.RocksDBException;
import org.rocksdb.RocksIterator;
import org.rocksdb.Status;
import org.rocksdb.WriteBatch;
import org.rocksdb.WriteOptions;

/**
 * A {@link Store} in RocksDB, in a directory that only its owner can read and only one process can
 * open. Large values go to blob files, so compaction never copies them.
 */
public final class RocksStore implements Store {
  private static final byte[] FORMAT_KEY = {0};
  private static final int MAX_KEY_BYTES = 64;
  private static final ThreadLocal<ByteBuffer> DIRECT_KEY =
      ThreadLocal.withInitial(() -> ByteBuffer.allocateDirect(MAX_KEY_BYTES));

  private static boolean libraryLoaded;

  private final Options options;
  private final WriteOptions writeOptions = new WriteOptions();
  private final RocksDB db;
  // Any use of a closed RocksDB crashes the process, so closing waits for the calls in progress.
  private final ReadWriteLock open = new ReentrantReadWriteLock();
  private boolean closed;

  private RocksStore(Options options, RocksDB db) {
    this.options = options;
    this.db = db;
  }

  /**
   * Opens or creates the store {@code name} in a state directory.
   *
   * @param format names what the store holds and its version; any other is refused
   */
  public static RocksStore open(Path stateDir, String name, String format, long bufferBytes) {
    Path directory = stateDir.resolve(name);
    PrivateDirectories.create(directory);
    loadLibrary();
    Filter filter = new BloomFilter();
    Options options =
        new Options()
            .setCreateIfMissing(true)
            .setCompressionType(CompressionType.NO_COMPRESSION)
            .setEnableBlobFiles(true)
            .setMinBlobSize(16 * 1024)
            .setWriteBufferSize(bufferBytes)
            .setMaxWriteBufferNumber(4)
            // A quarter are flushes. With two, one fills its file while the other waits for the
            // disk.
            .setMaxBackgroundJobs(8)
            .setMaxOpenFiles(256)
            // The server looks for a record of each file that it meets, and most have none.
            .setTableFormatConfig(new BlockBasedTableConfig().setFilterPolicy(filter))
            .setMemtableWholeKeyFiltering(true)
            .setMemtablePrefixBloomSizeRatio(0.02)
            .setInfoLogLevel(InfoLogLevel.WARN_LEVEL)
            .setKeepLogFileNum(2)
            .setMaxLogFileSize(1 << 20)
            .setStatsDumpPeriodSec(0)
            .setStatsPersistPeriodSec(0);
    RocksStore store;
    try {
      store = new RocksStore(options, RocksDB.open(options, directory.toString()));
    } catch (RocksDBException e) {
      options.close();
      throw new UserError(
          String.valueOf(e.getMessage()).contains("/LOCK")
              ? "Another spacefs process is using the state directory "
                  + stateDir
                  + "; stop it, or give this one its own --state-dir."
              : "Cannot open "
                  + directory
                  + " ("
                  + e.getMessage()
                  + "); mend the disk, or choose another --state-dir.",
          e);
    } finally {
      filter.close(); // The options have a reference of their own.
    }
    store.checkFormat(directory, format);
    return store;
  }

  /** RocksDB's own loader leaves a copy of the library in /tmp whenever the process is killed. */
  private static synchronized void loadLibrary() {
    if (libraryLoaded) {
      return;
    }
    try {
      Path scratch = Files.createTempDirectory("spacefs-rocksdb");
      try {
        NativeLibraryLoader.getInstance().loadLibrary(scratch.toString());
        RocksDB.loadLibrary();
      } finally {
        try (Stream<Path> files = Files.list(scratch)) {
          for (Path file : files.toList()) {
            Files.delete(file);
          }
        }
        Files.delete(scratch);
      }
      libraryLoaded = true;
    } catch (IOException | UnsatisfiedLinkError e) {
      throw new UserError(
          "Cannot load RocksDB ("
              + e.getMessage()
              + "); spacefs needs x86-64 Linux and a temporary directory with room that allows programs to run.",
          e);
    }
  }

  private void checkFormat(Path directory, String format) {
    byte[] stored = get(FORMAT_KEY);
    if (stored == null) {
      put(FORMAT_KEY, format.getBytes(UTF_8));
    } else if (!new String(stored, UTF_8).equals(format)) {
      close();
      throw new UserError(
          directory
              + " holds \""
              + new String(stored, UTF_8)
              + "\", but this spacefs reads \""
              + format
              + "\"; use the release that wrote it, or a newer one.");
    }
  }

  @Override
  public byte @Nullable [] get(byte[] key) {
    enter();
    try {
      return db.get(key);
    } catch (RocksDBException e) {
      throw failure(e);
    } finally {
      open.readLock().unlock();
    }
  }

  @Override
  public void write(Consumer<Batch> changes) {
    run(
        () -> {
          try (WriteBatch batch = new WriteBatch()) {
            changes.accept(new RocksBatch(batch));
            db.write(writeOptions, batch);
          }
        });
  }

  @Override
  public void scanKeys(byte prefix, Consumer<byte[]> visitor) {
    run(
        () -> {
          try (ReadOptions reading = new ReadOptions().setFillCache(false);
              RocksIterator keys = db.newIterator(reading)) {
            for (keys.seek(new byte[] {prefix});
                keys.isValid() && keys.key()[0] == prefix;
                keys.next()) {
              visitor.accept(keys.key());
            }
            keys.status();
          }
        });
  }

  @Override
  public void sync() {
    run(db::syncWal);
  }

  @Override
  public void reclaimSpace() {
    run(db::compactRange);
  }

  @Override
  public void close() {
    open.writeLock().lock();
    try {
      if (!closed) {
        closed = true;
        db.close();
        writeOptions.close();
        options.close();
      }
    } finally {
      open.writeLock().unlock();
    }
  }

  private interface Action {
    void run() throws RocksDBException;
  }

  private void run(Action action) {
    enter();
    try {
      action.run();
    } catch (RocksDBException e) {
      throw failure(e);
    } finally {
      open.readLock().unlock();
    }
  }

  @SuppressWarnings("LockNotBeforeTry")
  private void enter() {
    open.readLock().lock();
    if (closed) {
      open.readLock().unlock();
      throw new FsException(Errno.EIO, "the state directory is closed");
    }
  }

  private static FsException failure(RocksDBException e) {
    Status status = e.getStatus();
    boolean full = status != null && status.getSubCode() == Status.SubCode.NoSpace;
    return new FsException(
        full ? Errno.ENOSPC : Errno.EIO, "state directory: " + e.getMessage(), e);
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
