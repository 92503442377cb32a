package spacefs.node;

import org.jspecify.annotations.Nullable;
import spacefs.vfs.OpenFlags;

/** One open of a file. */
final class OpenHandle {
  final Inode inode;
  final int flags;

  /** Why every further call on the handle fails. */
  @Nullable String lost;

  boolean lostWrites;

  OpenHandle(Inode inode, int flags) {
    this.inode = inode;
    this.flags = flags;
  }

  boolean isWritable() {
    return (flags & OpenFlags.O_ACCMODE) != OpenFlags.O_RDONLY;
  }
}
