package spacefs.node.ops;

import com.google.protobuf.ByteString;
import java.util.concurrent.TimeUnit;
import org.jspecify.annotations.Nullable;
import spacefs.core.Errno;
import spacefs.core.FileMode;
import spacefs.core.FsException;
import spacefs.node.coherence.AttributeTokens;
import spacefs.node.coherence.Requests;
import spacefs.node.inode.Attributes;
import spacefs.node.inode.ExportRoom;
import spacefs.node.inode.FileTables;
import spacefs.node.inode.Inode;
import spacefs.node.inode.OpenHandle;
import spacefs.node.kernelcache.KernelCaches;
import spacefs.node.session.NodeLock;
import spacefs.node.session.Session;
import spacefs.node.session.Wait;
import spacefs.rpc.Wire;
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

  /** No event tells of chattr or of a remount, so an open for writing goes by no older state. */
  private static final long FRESH_NANOS = TimeUnit.SECONDS.toNanos(1);

  private final NodeLock lock;
  private final Session session;
  private final FileTables files;
  private final KernelCaches kernel;
  private final AttributeTokens attributeTokens;
  private final Lookups lookups;
  private final NameChanges names;
  private final AttributeChanges attributes;
  private final FileLocks locks;
  private final Access access;

  Opens(
      Session session,
      FileTables files,
      KernelCaches kernel,
      AttributeTokens attributeTokens,
      Lookups lookups,
      NameChanges names,
      AttributeChanges attributes,
      FileLocks locks,
      Access access) {
    lock = session.lock();
    this.session = session;
    this.files = files;
    this.kernel = kernel;
    this.attributeTokens = attributeTokens;
    this.lookups = lookups;
    this.names = names;
    this.attributes = attributes;
    this.locks = locks;
    this.access = access;
  }

  Opened open(Wait wait, Inode inode, int flags) {
    access.check(wait, inode, wanted(flags));
    if (wanted(flags) != Access.READ) {
      checkWritable(wait, inode, flags);
    }
    return newHandle(wait.caller(), inode, flags);
  }

  /** Refuses what the export would never take, as an open in the export does. */
  private void checkWritable(Wait wait, Inode inode, int flags) {
    boolean ask;
    synchronized (lock) {
      ask =
          session.speaks(Wire.POSIX_PROTOCOL)
              && session.link().isConnected()
              && session.link().silentNanos() < FRESH_NANOS
              && (ExportRoom.refusesWrites(inode)
                  || session.nanos() - inode.stateAt() > FRESH_NANOS);
    }
    if (ask) {
      session.rpcs().call(wait, Requests.about(inode).setGetAttributes(Requests.NONE));
    }
    synchronized (lock) {
      if (!ExportRoom.refusesWrites(inode)) {
        return;
      }
      FileState state = inode.attributes().rest();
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
    synchronized (lock) {
      long handle = files.handles().open(inode, flags, caller.pid());
      boolean writable = wanted(flags) != Access.READ;
      if (!inode.hasAttributeToken()) {
        kernel.sizes().follow(inode);
      }
      boolean busy =
          session.options().sharedCache()
              || inode.tokens().isBusy(session.nanos())
              || inode.tokens().isShared(session.nanos());
      boolean neverMapped =
          (flags & OpenFlags.O_ACCMODE) == OpenFlags.O_WRONLY
              || (writable && (flags & OpenFlags.O_APPEND) != 0);
      boolean direct =
          neverMapped || (kernel.can(KernelCache.Ability.MAP_DIRECT_FILES) && (writable || busy));
      return new Opened(handle, direct);
    }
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
        entry = names.make(wait, parent, name, regularFile(wait.caller(), mode));
      } catch (FsException e) {
        if (e.errno() != Errno.EEXIST || (flags & OpenFlags.O_EXCL) != 0) {
          throw e;
        }
        entry = existing(wait, parent, name, flags);
        wait.check();
      }
    }
    return opened(wait.caller(), entry, flags);
  }

  FileSystem.Created createUnnamed(Wait wait, Inode parent, int mode, int flags) {
    return opened(
        wait.caller(), names.makeUnnamed(wait, parent, regularFile(wait.caller(), mode)), flags);
  }

  private static Make.Builder regularFile(Caller caller, int mode) {
    return NameChanges.describe(caller, FileMode.S_IFREG | (mode & FileMode.PERMISSIONS));
  }

  private FileSystem.Created opened(Caller caller, Entry entry, int flags) {
    try {
      return new FileSystem.Created(
          entry, newHandle(caller, files.inodes().get(entry.inode()), flags));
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
      Inode inode = files.inodes().get(entry.inode());
      Attributes state = attributeTokens.with(wait, inode, grant -> inode.attributes());
      if (!FileMode.isRegular(state.mode())
          || state.rest().getImmutable()
          || state.rest().getAppendOnly()
          || !access.allows(
              wait, inode, wait.caller().uid(), wait.caller().groups(), wanted(flags))) {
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
              new AttributeChange(null, null, null, 0L, null, null, wait.caller().uid() != 0));
      return new Entry(entry.inode(), emptied, entry.validNanos());
    } catch (FsException e) {
      throw forgetting(entry, e);
    }
  }

  private FsException forgetting(Entry entry, FsException failure) {
    files.inodes().forget(entry.inode(), 1);
    return failure;
  }

  void release(long handle) {
    synchronized (lock) {
      OpenHandle open = files.handles().find(handle);
      if (open != null) {
        locks.released(open.inode(), handle);
        files.handles().release(handle);
        if (!files.handles().mayBeStoredTo(open.inode())) {
          kernel.twins().close(open.inode());
        }
      }
    }
  }
}
