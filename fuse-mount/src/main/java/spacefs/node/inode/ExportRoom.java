package spacefs.node.inode;

import com.google.common.math.LongMath;
import com.google.errorprone.annotations.concurrent.GuardedBy;
import spacefs.log.LogDisk;
import spacefs.node.session.NodeLock;
import spacefs.rpc.proto.FileState;

/**
 * Whether the export will take a write, as far as the node can know. A write that it may not take
 * goes through the server, so that its program gets the error and the log never holds it.
 *
 * <p>Each state of a file says how much room this node has for it. All that the node logs from then
 * on counts against that, since it cannot tell which files share a disk or a quota.
 */
public final class ExportRoom {
  /** For the filesystem's own records. */
  private static final long MARGIN_BYTES = 1 << 20;

  private static final long DISK_BLOCK_BYTES = 4096;

  /** Every filesystem on which the server delegates directories takes a file of this size. */
  private static final long SAFE_SIZE_BYTES = 1L << 34;

  /** One file's part. */
  static final class Share {
    private long maxEnd = Long.MAX_VALUE;
    private long roomEndsAt = Long.MAX_VALUE;

    /** The writes of an earlier run may take any room. */
    private long diskBytes = Long.MAX_VALUE;

    /** For a file that is made in the log. The server may not know yet how large it can become. */
    void inherit(Share directory) {
      maxEnd = directory.maxEnd == Long.MAX_VALUE ? SAFE_SIZE_BYTES : directory.maxEnd;
      roomEndsAt = directory.roomEndsAt;
    }
  }

  private final NodeLock lock;
  private final LogDisk log;

  @GuardedBy("lock")
  private long loggedBytes;

  public ExportRoom(NodeLock lock, LogDisk log) {
    this.lock = lock;
    this.log = log;
  }

  /** Takes in a file's newest state. */
  void update(Inode inode, FileState state) {
    synchronized (lock) {
      boolean refused = state.getImmutable() || state.getAppendOnly() || state.getReadOnly();
      inode.room().maxEnd =
          refused ? 0 : state.hasMaxSizeBytes() ? state.getMaxSizeBytes() : Long.MAX_VALUE;
      inode.room().roomEndsAt =
          state.hasRoomBytes()
              ? LongMath.saturatedAdd(
                  loggedBytes - log.usedBytes() - MARGIN_BYTES, state.getRoomBytes())
              : Long.MAX_VALUE;
    }
  }

  /** Takes in a listing's word on a file, which says nothing of room. A write token brings that. */
  static void listed(Inode inode, boolean readOnly) {
    inode.room().maxEnd = readOnly ? 0 : Long.MAX_VALUE;
  }

  /** Counts a new name against the directory's room, if there is any. */
  public boolean takeName(Inode directory) {
    synchronized (lock) {
      boolean fits = !refusesWrites(directory) && hasRoom(directory, DISK_BLOCK_BYTES);
      loggedBytes += fits ? DISK_BLOCK_BYTES : 0;
      return fits;
    }
  }

  public boolean allows(Inode inode, long offset, int length) {
    synchronized (lock) {
      return offset + length <= inode.room().maxEnd && hasRoom(inode, length);
    }
  }

  public boolean hasRoom(Inode inode, long bytes) {
    synchronized (lock) {
      return bytes <= inode.room().roomEndsAt - loggedBytes;
    }
  }

  /** Whether the file is immutable, append-only or read-only. The caller holds the lock. */
  public static boolean refusesWrites(Inode inode) {
    return inode.room().maxEnd == 0;
  }

  /** About what the file's logged writes will take in the export. The caller holds the lock. */
  public static long diskBytes(Inode inode) {
    return inode.room().diskBytes;
  }

  /** Comes before the write is logged. */
  public void logged(Inode inode, long offset, int length) {
    // A write that does not follow the last may take a block of the disk for itself.
    long bytes = offset > 0 && offset == inode.size() ? length : length + DISK_BLOCK_BYTES;
    synchronized (lock) {
      loggedBytes += bytes;
      inode.room().diskBytes =
          inode.logged() == null ? bytes : LongMath.saturatedAdd(inode.room().diskBytes, bytes);
    }
  }
}
