package spacefs.node.inode;

import org.jspecify.annotations.Nullable;
import spacefs.core.Errno;
import spacefs.core.FsException;
import spacefs.vfs.OpenFlags;

/** One open of a file. */
public final class OpenHandle {
  private final Inode inode;
  private final int flags;
  private final int thread;
  private boolean closed;
  private @Nullable String lost;
  private boolean lostWrites;

  OpenHandle(Inode inode, int flags, int thread) {
    this.inode = inode;
    this.flags = flags;
    this.thread = thread;
  }

  public Inode inode() {
    return inode;
  }

  /** The one that opened it. */
  public int thread() {
    return thread;
  }

  public boolean isReadable() {
    return (flags & OpenFlags.O_ACCMODE) != OpenFlags.O_WRONLY;
  }

  public boolean isWritable() {
    return (flags & OpenFlags.O_ACCMODE) != OpenFlags.O_RDONLY;
  }

  /** Whether one of its descriptors has been closed, so that its release may be on its way. */
  public boolean wasClosed() {
    return closed;
  }

  public void closed() {
    closed = true;
  }

  public void loseLock() {
    lost = "its lock was lost";
  }

  public void loseWrites() {
    lost = "its writes were not applied";
    lostWrites = true;
  }

  public boolean hasLostWrites() {
    return lostWrites;
  }

  public void check() {
    if (lost != null) {
      throw new FsException(Errno.EIO, lost);
    }
  }
}
