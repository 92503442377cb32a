package spacefs.node;

import org.jspecify.annotations.Nullable;

/** One open of a file. */
final class OpenHandle {
  static final int O_ACCMODE = 3;
  static final int O_RDONLY = 0;
  static final int O_WRONLY = 1;
  static final int O_EXCL = 0200;
  static final int O_TRUNC = 01000;
  static final int O_APPEND = 02000;
  static final int O_DSYNC = 010000;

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
    return (flags & O_ACCMODE) != O_RDONLY;
  }
}
