package spacefs.node;

import org.jspecify.annotations.Nullable;
import spacefs.vfs.OpenFlags;

/** One open of a file. */
final class OpenHandle {
  final Inode inode;
  final int flags;

  /** The thread that opened it. */
  final int pid;

  /** One of its descriptors has been closed, so its release may be on its way. */
  boolean closed;

  /** Why every further call on the handle fails. */
  @Nullable String lost;

  boolean lostWrites;

  OpenHandle(Inode inode, int flags, int pid) {
    this.pid = pid;
    this.inode = inode;
    this.flags = flags;
  }

  boolean isReadable() {
    return (flags & OpenFlags.O_ACCMODE) != OpenFlags.O_WRONLY;
  }

  boolean isWritable() {
    return (flags & OpenFlags.O_ACCMODE) != OpenFlags.O_RDONLY;
  }
}
