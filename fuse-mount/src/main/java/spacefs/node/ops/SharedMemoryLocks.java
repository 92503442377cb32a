package spacefs.node.ops;

import com.google.common.util.concurrent.RateLimiter;
import com.google.protobuf.ByteString;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import spacefs.node.inode.Inode;
import spacefs.node.inode.OpenHandles;
import spacefs.vfs.Caller;
import spacefs.vfs.FileLock;

/**
 * Recognizes the databases that order their writers through a mapped file, with the processor's
 * atomic instructions. Those work within one machine only, so writers on two nodes would overwrite
 * each other's commits. Each such process holds one fcntl lock for as long as it has the database
 * open, and the server gives that lock to one node at a time.
 */
final class SharedMemoryLocks {
  private static final Logger LOG = LoggerFactory.getLogger(SharedMemoryLocks.class);

  /** SQLite's "dead man switch", in the index of a write-ahead log. */
  private static final long SQLITE_BYTE = 128;

  private static final ByteString SQLITE_SUFFIX = ByteString.copyFromUtf8("-shm");

  /** LMDB's lock file is in the database's directory, or is named after its one file. */
  private static final ByteString LMDB_LOCK = ByteString.copyFromUtf8("lock.mdb");

  private static final ByteString LMDB_DATA = ByteString.copyFromUtf8("data.mdb");
  private static final ByteString LMDB_SUFFIX = ByteString.copyFromUtf8("-lock");

  private final OpenHandles handles;
  private final RateLimiter warnings = RateLimiter.create(1.0 / 60);

  SharedMemoryLocks(OpenHandles handles) {
    this.handles = handles;
  }

  /** The program's own error will not name the cause. */
  void warnOfRefusal(Inode inode) {
    if (warnings.tryAcquire()) {
      LOG.warn(
          "A program was kept out of the database of inode {}, which is open on another node and shares memory among its writers; use it from one node at a time, or for SQLite set journal_mode=DELETE",
          inode.id().inode());
    }
  }

  /** The caller holds the node's lock. */
  boolean isForOneNode(Inode inode, FileLock lock, Caller caller) {
    if (lock.flock() || lock.start() != lock.end()) {
      return false;
    }
    ByteString name = inode.name();
    if (lock.start() == SQLITE_BYTE) {
      return name.endsWith(SQLITE_SUFFIX);
    }
    if (lock.start() != 0 || !(name.equals(LMDB_LOCK) || name.endsWith(LMDB_SUFFIX))) {
      return false;
    }
    ByteString data =
        name.equals(LMDB_LOCK) ? LMDB_DATA : name.substring(0, name.size() - LMDB_SUFFIX.size());
    // A reader of LMDB has opened the data by now, and a writer has not.
    Inode file = inode.parent() == null ? null : inode.parent().directory().lastFileNamed(data);
    return file == null
        || !handles.any(
            file, open -> open.thread() == caller.pid() && !open.wasClosed() && !open.isWritable());
  }
}
