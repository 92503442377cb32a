package spacefs.core;

import com.google.common.io.MoreFiles;
import com.google.common.io.RecursiveDeleteOption;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import org.rocksdb.BlockBasedTableConfig;
import org.rocksdb.BloomFilter;
import org.rocksdb.CompressionType;
import org.rocksdb.Filter;
import org.rocksdb.InfoLogLevel;
import org.rocksdb.NativeLibraryLoader;
import org.rocksdb.Options;
import org.rocksdb.RocksDB;

/** Loads RocksDB and tunes it. Large values go to blob files, so compaction never copies them. */
final class RocksOptions {
  private static boolean libraryLoaded;

  private RocksOptions() {}

  /** The caller closes them. */
  static Options create(long bufferBytes) {
    loadLibrary();
    // The options take a reference of their own.
    try (Filter filter = new BloomFilter()) {
      return new Options()
          .setCreateIfMissing(true)
          .setCompressionType(CompressionType.NO_COMPRESSION)
          .setEnableBlobFiles(true)
          .setMinBlobSize(16 * 1024)
          .setWriteBufferSize(bufferBytes)
          .setMaxWriteBufferNumber(4)
          // A quarter are flushes. With two, one fills its file while the other waits for the disk.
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
    }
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
        MoreFiles.deleteRecursively(scratch, RecursiveDeleteOption.ALLOW_INSECURE);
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
}
