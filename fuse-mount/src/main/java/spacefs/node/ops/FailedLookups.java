package spacefs.node.ops;

import com.google.common.cache.CacheBuilder;
import com.google.protobuf.ByteString;
import java.time.Duration;
import java.util.Map;
import java.util.Set;
import spacefs.core.Errno;
import spacefs.core.FileMode;
import spacefs.core.FsException;
import spacefs.node.inode.FileTables;
import spacefs.node.inode.Inode;
import spacefs.node.kernelcache.KernelCaches;
import spacefs.node.session.NodeLock;
import spacefs.node.session.Session;
import spacefs.vfs.Caller;
import spacefs.vfs.Entry;
import spacefs.vfs.KernelCache;

/**
 * Keeps a failed lookup from costing a name its place. The kernel takes any error, when it checks a
 * name that it has, to mean that the name is gone, and detaches the mounts on it. So such a lookup
 * gets the old answer, to keep for no time at all. Its caller then has to ask for the file's
 * attributes, and gets the error there.
 */
final class FailedLookups {
  private static final Set<Integer> NAME_IS_GONE =
      Set.of(Errno.ENOENT, Errno.ESTALE, Errno.ENOTDIR);

  private record Key(int thread, long inode) {}

  private final NodeLock lock;

  private final FileTables files;
  private final KernelCaches kernel;
  private final Map<Key, FsException> owed =
      CacheBuilder.newBuilder()
          .maximumSize(4096)
          .expireAfterWrite(Duration.ofSeconds(5))
          .<Key, FsException>build()
          .asMap();

  /** Spares the common call a look at the map. */
  private volatile boolean everFailed;

  FailedLookups(Session session, FileTables files, KernelCaches kernel) {
    lock = session.lock();

    this.files = files;
    this.kernel = kernel;
  }

  /** Returns the old answer, or throws the failure if the kernel has no such name to lose. */
  Entry answer(Caller caller, Inode parent, ByteString name, FsException failure) {
    synchronized (lock) {
      Inode inode = parent.directory().lastFileNamed(name);
      if (inode == null
          || !inode.isInKernel()
          || inode.isUnlinked()
          || inode.isUnwanted()
          || FileMode.isSymlink(inode.mode())
          || inode.kernel().isDroppingPages()
          || NAME_IS_GONE.contains(failure.errno())
          || kernel.cache() == KernelCache.NONE) {
        throw failure;
      }
      everFailed = true;
      owed.put(new Key(caller.pid(), inode.number()), failure);
      files.inodes().lookedUp(inode);
      return new Entry(inode.number(), kernel.replies().lastKnown(inode), 0);
    }
  }

  /** The caller is owed no error for this file any more. */
  Entry succeeded(Caller caller, Entry entry) {
    if (everFailed) {
      owed.remove(new Key(caller.pid(), entry.inode()));
    }
    return entry;
  }

  /** Throws what the caller's lookup of this file should have. */
  void check(Caller caller, Inode inode) {
    FsException failure = everFailed ? owed.remove(new Key(caller.pid(), inode.number())) : null;
    if (failure != null) {
      throw failure;
    }
  }
}
