package spacefs.node.inode;

import com.google.common.collect.HashMultimap;
import com.google.common.collect.Iterables;
import com.google.common.collect.SetMultimap;
import com.google.errorprone.annotations.concurrent.GuardedBy;
import java.util.HashMap;
import java.util.Map;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;
import spacefs.core.Errno;
import spacefs.core.FsException;
import spacefs.node.session.NodeLock;
import spacefs.vfs.FileSystem;

/** The open files. Each handle holds its inode. */
public final class OpenHandles {
  private static final int MAX_HANDLES = 1 << 20;

  private final NodeLock lock;
  private final InodeTable inodes;

  @GuardedBy("lock")
  private final Map<Long, OpenHandle> byNumber = new HashMap<>();

  @GuardedBy("lock")
  private final SetMultimap<Inode, OpenHandle> byInode = HashMultimap.create();

  @GuardedBy("lock")
  private long nextNumber = FileSystem.NO_HANDLE + 1;

  public OpenHandles(NodeLock lock, InodeTable inodes) {
    this.lock = lock;
    this.inodes = inodes;
  }

  public long open(Inode inode, int flags, int thread) {
    synchronized (lock) {
      if (byNumber.size() >= MAX_HANDLES) {
        throw new FsException(Errno.ENFILE);
      }
      OpenHandle open = new OpenHandle(inode, flags, thread);
      byNumber.put(nextNumber, open);
      byInode.put(inode, open);
      inodes.hold(inode);
      return nextNumber++;
    }
  }

  public void release(long handle) {
    synchronized (lock) {
      OpenHandle open = byNumber.remove(handle);
      if (open != null) {
        byInode.remove(open.inode(), open);
        inodes.unhold(open.inode());
      }
    }
  }

  public @Nullable OpenHandle find(long handle) {
    synchronized (lock) {
      return byNumber.get(handle);
    }
  }

  /** Fails if the handle's locks or writes were lost. */
  public void check(long handle) {
    synchronized (lock) {
      OpenHandle open = byNumber.get(handle);
      if (open != null) {
        open.check();
      }
    }
  }

  public boolean any(Inode inode, Predicate<OpenHandle> which) {
    synchronized (lock) {
      return Iterables.any(byInode.get(inode), which::test);
    }
  }

  /** Only a handle that can both read and write can be mapped for writing. */
  public boolean mayBeStoredTo(Inode inode) {
    return any(inode, open -> open.isReadable() && open.isWritable());
  }

  public void loseWrites(Inode inode) {
    synchronized (lock) {
      byInode.get(inode).stream().filter(OpenHandle::isWritable).forEach(OpenHandle::loseWrites);
    }
  }
}
