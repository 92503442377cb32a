package spacefs.node;

import com.google.protobuf.ByteString;
import java.util.Set;
import org.jspecify.annotations.Nullable;
import spacefs.core.Errno;
import spacefs.core.FileMode;
import spacefs.core.FsException;
import spacefs.rpc.proto.FileState;
import spacefs.rpc.proto.Make;
import spacefs.vfs.AttributeChange;
import spacefs.vfs.Entry;
import spacefs.vfs.FileSystem;
import spacefs.vfs.OpenFlags;
import spacefs.vfs.Opened;
import spacefs.vfs.Stat;

/** Opens and closes files, and decides which handles use the kernel's page cache. */
final class Opens {
  private static final int MAX_HANDLES = 1 << 20;

  private final NodeState node;
  private final Lookups lookups;
  private final NameChanges names;
  private final AttributeChanges attributes;
  private final FileLocks locks;
  private long nextHandle = FileSystem.NO_HANDLE + 1;

  Opens(
      NodeState node,
      Lookups lookups,
      NameChanges names,
      AttributeChanges attributes,
      FileLocks locks) {
    this.node = node;
    this.lookups = lookups;
    this.names = names;
    this.attributes = attributes;
    this.locks = locks;
  }

  /**
   * Writers bypass the page cache: the kernel fills a page before it asks, at an offset that for an
   * append is a guess, and a recall in between would leave that page wrong. So do readers of a file
   * that other nodes keep changing.
   */
  Opened open(Inode inode, int flags) {
    synchronized (node) {
      if (node.handles.size() >= MAX_HANDLES) {
        throw new FsException(Errno.ENFILE);
      }
      OpenHandle open = new OpenHandle(inode, flags);
      long handle = nextHandle++;
      node.handles.put(handle, open);
      inode.holds++;
      boolean busy =
          node.config.sharedCache()
              || NodeState.now() < Math.max(inode.busyUntil, inode.sharedUntil);
      boolean neverMapped =
          (flags & OpenFlags.O_ACCMODE) == OpenFlags.O_WRONLY
              || (open.isWritable() && (flags & OpenFlags.O_APPEND) != 0);
      boolean direct =
          neverMapped || (node.kernel.mapsDirectFiles() && (open.isWritable() || busy));
      return new Opened(handle, direct, open.isWritable() || inode.everLocked);
    }
  }

  static int wanted(int flags) {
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
        entry =
            names.make(
                wait,
                parent,
                name,
                Make.newBuilder().setMode(FileMode.S_IFREG | (mode & FileMode.PERMISSIONS)));
      } catch (FsException e) {
        if (e.errno() != Errno.EEXIST || (flags & OpenFlags.O_EXCL) != 0) {
          throw e;
        }
        entry = existing(wait, parent, name, flags);
        wait.check();
      }
    }
    try {
      return new FileSystem.Created(entry, open(node.inode(entry.inode()), flags));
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
          || !Access.allows(state, wait.caller.uid(), Set.of(wait.caller.gid()), wanted(flags))) {
        throw new FsException(
            Errno.ESTALE); // The kernel then looks the name up again, and decides.
      }
      Access.checkSquashed(node, wait.caller, inode, wanted(flags));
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
        node.inodes.unhold(open.inode);
      }
    }
  }
}
