package spacefs.node;

import com.google.protobuf.ByteString;
import java.util.concurrent.TimeUnit;
import org.jspecify.annotations.Nullable;
import spacefs.core.Errno;
import spacefs.core.FileMode;
import spacefs.core.FsException;
import spacefs.rpc.proto.FileState;
import spacefs.rpc.proto.Make;
import spacefs.vfs.AttributeChange;
import spacefs.vfs.Caller;
import spacefs.vfs.Entry;
import spacefs.vfs.FileSystem;
import spacefs.vfs.KernelCache;
import spacefs.vfs.OpenFlags;
import spacefs.vfs.Opened;
import spacefs.vfs.Stat;

/** Opens and closes files, and decides which handles use the kernel's page cache. */
final class Opens {
  private static final int MAX_HANDLES = 1 << 20;

  /** No event tells of chattr or of a remount, so an open for writing goes by no older state. */
  private static final long FRESH_NANOS = TimeUnit.SECONDS.toNanos(1);

  private final NodeState node;
  private final Lookups lookups;
  private final NameChanges names;
  private final AttributeChanges attributes;
  private final FileLocks locks;
  private final Access access;
  private long nextHandle = FileSystem.NO_HANDLE + 1;

  Opens(
      NodeState node,
      Lookups lookups,
      NameChanges names,
      AttributeChanges attributes,
      FileLocks locks,
      Access access) {
    this.access = access;
    this.node = node;
    this.lookups = lookups;
    this.names = names;
    this.attributes = attributes;
    this.locks = locks;
  }

  Opened open(Wait wait, Inode inode, int flags) {
    access.check(wait, inode, wanted(flags));
    if (wanted(flags) != Access.READ) {
      checkWritable(wait, inode, flags);
    }
    return newHandle(wait.caller, inode, flags);
  }

  /** Refuses what the export would never take, as an open in the export does. */
  private void checkWritable(Wait wait, Inode inode, int flags) {
    boolean ask;
    synchronized (node) {
      ask =
          node.speaks(5)
              && node.link.isConnected()
              && node.link.silentNanos() < FRESH_NANOS
              && (inode.maxLoggedEnd == 0 || NodeState.now() - inode.stateAt > FRESH_NANOS);
    }
    if (ask) {
      node.calls.call(wait, Calls.about(inode).setGetAttributes(Calls.NONE));
    }
    synchronized (node) {
      if (inode.maxLoggedEnd > 0) {
        return;
      }
      FileState state = inode.state();
      if (state.getReadOnly()) {
        throw new FsException(Errno.EROFS);
      } else if (state.getImmutable() || (flags & OpenFlags.O_APPEND) == 0) {
        throw new FsException(Errno.EPERM);
      }
    }
  }

  /**
   * Writers bypass the page cache: the kernel fills a page before it asks, at an offset that for an
   * append is a guess, and a recall in between would leave that page wrong. So do readers of a file
   * that other nodes keep changing.
   */
  private Opened newHandle(Caller caller, Inode inode, int flags) {
    synchronized (node) {
      if (node.handles.size() >= MAX_HANDLES) {
        throw new FsException(Errno.ENFILE);
      }
      OpenHandle open = new OpenHandle(inode, flags, caller.pid());
      long handle = nextHandle++;
      node.handles.put(handle, open);
      inode.holds++;
      count(open, 1);
      if (!inode.attributesHeld) {
        node.sizes.follow(inode);
      }
      boolean busy =
          node.config.sharedCache()
              || NodeState.now() < Math.max(inode.busyUntil, inode.sharedUntil);
      boolean neverMapped =
          (flags & OpenFlags.O_ACCMODE) == OpenFlags.O_WRONLY
              || (open.isWritable() && (flags & OpenFlags.O_APPEND) != 0);
      boolean direct =
          neverMapped
              || (node.kernel.can(KernelCache.Ability.MAP_DIRECT_FILES)
                  && (open.isWritable() || busy));
      return new Opened(handle, direct);
    }
  }

  private static void count(OpenHandle open, int change) {
    open.inode.readHandles += open.isReadable() ? change : 0;
    open.inode.readWriteHandles += open.isReadable() && open.isWritable() ? change : 0;
  }

  private static int wanted(int flags) {
    return switch (flags & OpenFlags.O_ACCMODE) {
      case OpenFlags.O_RDONLY -> Access.READ;
      case OpenFlags.O_WRONLY -> Access.WRITE;
      default -> Access.READ | Access.WRITE;
    };
  }

  FileSystem.Created create(Wait wait, Inode parent, ByteString name, int mode, int flags) {
    Entry entry = null;
    while (entry == null) {
      try {
        entry = names.make(wait, parent, name, regularFile(wait.caller, mode));
      } catch (FsException e) {
        if (e.errno() != Errno.EEXIST || (flags & OpenFlags.O_EXCL) != 0) {
          throw e;
        }
        entry = existing(wait, parent, name, flags);
        wait.check();
      }
    }
    return opened(wait.caller, entry, flags);
  }

  FileSystem.Created createUnnamed(Wait wait, Inode parent, int mode, int flags) {
    return opened(
        wait.caller, names.makeUnnamed(wait, parent, regularFile(wait.caller, mode)), flags);
  }

  private static Make.Builder regularFile(Caller caller, int mode) {
    return NameChanges.describe(caller, FileMode.S_IFREG | (mode & FileMode.PERMISSIONS));
  }

  private FileSystem.Created opened(Caller caller, Entry entry, int flags) {
    try {
      return new FileSystem.Created(entry, newHandle(caller, node.inode(entry.inode()), flags));
    } catch (FsException e) {
      throw forgetting(entry, e);
    }
  }

  /**
   * Another node made the file first. The kernel takes it for new, and neither checks nor empties
   * it.
   */
  private @Nullable Entry existing(Wait wait, Inode parent, ByteString name, int flags) {
    Entry entry = lookups.lookup(wait, parent, name);
    if (entry.inode() == 0) {
      return null;
    }
    try {
      Inode inode = node.inode(entry.inode());
      FileState state = lookups.withAttributes(wait, inode, grant -> inode.state());
      if (!FileMode.isRegular(state.getMode())
          || state.getImmutable()
          || state.getAppendOnly()
          || !access.allows(wait, inode, wait.caller.uid(), wait.caller.groups(), wanted(flags))) {
        throw new FsException(
            Errno.ESTALE); // The kernel then looks the name up again, and decides.
      }
      access.check(wait, inode, wanted(flags));
      if ((flags & OpenFlags.O_TRUNC) == 0) {
        return entry;
      }
      Stat emptied =
          attributes.setattr(
              wait,
              inode,
              new AttributeChange(null, null, null, 0L, null, null, wait.caller.uid() != 0));
      return new Entry(entry.inode(), emptied, entry.validNanos());
    } catch (FsException e) {
      throw forgetting(entry, e);
    }
  }

  private FsException forgetting(Entry entry, FsException failure) {
    synchronized (node) {
      node.inodes.forget(entry.inode(), 1);
    }
    return failure;
  }

  void release(long handle) {
    synchronized (node) {
      OpenHandle open = node.handles.remove(handle);
      if (open != null) {
        locks.released(open.inode, handle);
        count(open, -1);
        if (open.inode.readWriteHandles == 0) {
          node.twins.close(open.inode);
        }
        node.inodes.unhold(open.inode);
      }
    }
  }
}
