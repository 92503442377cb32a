package spacefs.node.ops;

import com.google.protobuf.ByteString;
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
  /** SQLite's "dead man switch", in the index of a write-ahead log. */
  private static final long SQLITE_BYTE = 128;

  private static final ByteString SQLITE_SUFFIX = ByteString.copyFromUtf8("-shm");

  /** LMDB's lock file is in the database's directory, or is named after its one file. */
  private static final ByteString LMDB_LOCK = ByteString.copyFromUtf8("lock.mdb");

  private static final ByteString LMDB_DATA = ByteString.copyFromUtf8("data.mdb");
  private static final ByteString LMDB_SUFFIX = ByteString.copyFromUtf8("-lock");

  private SharedMemoryLocks() {}

  /** The caller holds the node's lock. */
  static boolean isForOneNode(OpenHandles handles, Inode inode, FileLock lock, Caller caller) {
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
