package spacefs.node;

import com.google.common.math.LongMath;
import spacefs.log.LogDisk;
import spacefs.rpc.proto.FileState;

/**
 * Whether the export will take a write, as far as the node can know. A write that it may not take
 * goes through the server, so that its program gets the error and the log never holds it.
 *
 * <p>Each state of a file says how much room this node has for it. All that the node logs from then
 * on counts against that, since it cannot tell which files share a disk or a quota. Guarded by the
 * node's lock.
 */
final class ExportRoom {
  /** For the filesystem's own records. */
  private static final long MARGIN_BYTES = 1 << 20;

  private static final long DISK_BLOCK_BYTES = 4096;

  private final LogDisk log;
  private long loggedBytes;

  ExportRoom(LogDisk log) {
    this.log = log;
  }

  /** Takes in a file's newest state. */
  void update(Inode inode, FileState state) {
    boolean refused = state.getImmutable() || state.getAppendOnly() || state.getReadOnly();
    inode.maxLoggedEnd =
        refused ? 0 : state.hasMaxSizeBytes() ? state.getMaxSizeBytes() : Long.MAX_VALUE;
    inode.roomEndsAt =
        state.hasRoomBytes()
            ? LongMath.saturatedAdd(
                loggedBytes - log.usedBytes() - MARGIN_BYTES, state.getRoomBytes())
            : Long.MAX_VALUE;
  }

  boolean allows(Inode inode, long offset, int length) {
    return offset + length <= inode.maxLoggedEnd && hasRoom(inode, length);
  }

  boolean hasRoom(Inode inode, long bytes) {
    return bytes <= inode.roomEndsAt - loggedBytes;
  }

  void logged(Inode inode, long offset, int length) {
    // A write that does not follow the last may take a block of the disk for itself.
    long bytes = offset > 0 && offset == inode.size() ? length : length + DISK_BLOCK_BYTES;
    loggedBytes += bytes;
    inode.loggedDiskBytes =
        inode.logged() == null ? bytes : LongMath.saturatedAdd(inode.loggedDiskBytes, bytes);
  }
}
