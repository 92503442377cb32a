package spacefs.node;

import com.google.protobuf.ByteString;
import java.nio.ByteBuffer;
import java.util.Set;
import spacefs.core.Errno;
import spacefs.core.FileMode;
import spacefs.core.FsException;
import spacefs.rpc.proto.Capacity;
import spacefs.rpc.proto.Make;
import spacefs.rpc.proto.Request;
import spacefs.vfs.AttributeChange;
import spacefs.vfs.Caller;
import spacefs.vfs.DirectorySink;
import spacefs.vfs.Entry;
import spacefs.vfs.FileLock;
import spacefs.vfs.FileSystem;
import spacefs.vfs.KernelCache;
import spacefs.vfs.OpenFlags;
import spacefs.vfs.Opened;
import spacefs.vfs.Space;
import spacefs.vfs.Stat;

/** The node's filesystem: passes each call to the part that does it. */
final class NodeFileSystem implements FileSystem {
  private final NodeState node;
  private final Lookups lookups;
  private final NameChanges names;
  private final AttributeChanges attributes;
  private final Xattrs xattrs;
  private final Opens opens;
  private final Reads reads;
  private final FileLocks locks;
  final ServerEdits edits;
  final Writes writes;
  final Tree tree;

  NodeFileSystem(
      NodeState node, Tokens tokens, Transfers transfers, Destager destager, FileLocks locks) {
    this.node = node;
    this.locks = locks;
    Stats stats = new Stats(node);
    lookups = new Lookups(node, stats);
    names = new NameChanges(node, stats, lookups);
    edits = new ServerEdits(node, tokens, destager, transfers);
    attributes = new AttributeChanges(node, stats, lookups, tokens, edits);
    xattrs = new Xattrs(node, stats);
    opens = new Opens(node, lookups, names, attributes, locks);
    tree = new Tree(node, lookups, tokens, destager);
    reads = new Reads(node, tokens, tree);
    writes = new Writes(node, tokens, destager, edits);
  }

  @Override
  public void attach(KernelCache kernel) {
    node.kernel.attach(kernel);
  }

  @Override
  public Entry lookup(Caller caller, long parent, ByteString name) {
    return lookups.lookup(node.waitFor(caller), checked(caller, parent, Access.SEARCH), name);
  }

  @Override
  public void forget(long inode, long count) {
    synchronized (node) {
      node.inodes.forget(inode, count);
    }
  }

  @Override
  public Stat getattr(Caller caller, long inode) {
    Wait wait = node.waitFor(caller);
    return lookups.getattr(wait, inode == ROOT ? tree.root(wait) : node.inode(inode));
  }

  @Override
  public Stat setattr(Caller caller, long inode, AttributeChange change) {
    return attributes.setattr(changing(caller), node.inode(inode), change);
  }

  @Override
  public ByteString readlink(Caller caller, long inode) {
    return node.calls
        .call(node.waitFor(caller), Calls.about(node.inode(inode)).setReadLink(Calls.NONE))
        .getData();
  }

  @Override
  public void readdir(Caller caller, long inode, long cookie, DirectorySink sink) {
    lookups.readdir(node.waitFor(caller), checked(caller, inode, Access.READ), cookie, sink);
  }

  @Override
  public Entry mknod(Caller caller, long parent, ByteString name, int mode, int rdev) {
    return names.make(
        changing(caller), node.inode(parent), name, Make.newBuilder().setMode(mode).setRdev(rdev));
  }

  @Override
  public Entry symlink(Caller caller, long parent, ByteString name, ByteString target) {
    return names.make(
        changing(caller),
        node.inode(parent),
        name,
        Make.newBuilder().setMode(FileMode.S_IFLNK).setTarget(target));
  }

  @Override
  public Entry link(Caller caller, long inode, long parent, ByteString name) {
    return names.link(changing(caller), node.inode(inode), node.inode(parent), name);
  }

  @Override
  public void unlink(Caller caller, long parent, ByteString name) {
    names.remove(changing(caller), node.inode(parent), name, false);
  }

  @Override
  public void rmdir(Caller caller, long parent, ByteString name) {
    names.remove(changing(caller), node.inode(parent), name, true);
  }

  @Override
  public void rename(
      Caller caller, long parent, ByteString name, long newParent, ByteString newName, int flags) {
    names.rename(changing(caller), node.inode(parent), name, node.inode(newParent), newName, flags);
  }

  @Override
  public Created create(Caller caller, long parent, ByteString name, int mode, int flags) {
    return opens.create(changing(caller), node.inode(parent), name, mode, flags);
  }

  @Override
  public Opened open(Caller caller, long inode, int flags) {
    return opens.open(checked(caller, inode, Opens.wanted(flags)), flags);
  }

  @Override
  public void read(
      Caller caller, long inode, long handle, long offset, ByteBuffer into, boolean forPageCache) {
    reads.read(
        node.waitFor(caller),
        handle == NO_HANDLE ? checked(caller, inode, Access.READ) : node.inode(inode),
        handle,
        offset,
        into,
        forPageCache);
  }

  @Override
  public void write(
      Caller caller, long number, long handle, long offset, ByteBuffer data, Set<WriteFlag> flags) {
    // The program that stored these bytes has been told nothing else.
    Wait wait = flags.contains(WriteFlag.WRITEBACK) ? changingEvenNow(caller) : changing(caller);
    Inode inode;
    OpenHandle open;
    synchronized (node) {
      inode = node.inodes.get(number);
      open = node.handles.get(handle);
    }
    if (flags.contains(WriteFlag.DROP_PRIVILEGES)) {
      attributes.dropPrivileges(wait, inode);
    }
    writes.write(wait, inode, handle, offset, data, flags);
    if (flags.contains(WriteFlag.WRITEBACK)) {
      writes.save(inode); // No close may follow.
    } else if (open != null
        && (open.flags & OpenFlags.O_DSYNC) != 0
        && !flags.contains(WriteFlag.THROUGH_PAGE_CACHE)) {
      writes.fsync(wait, inode); // The kernel does this itself only for writes through its cache.
    }
  }

  @Override
  public void flush(Caller caller, long number, long handle, long lockOwner) {
    Inode inode = node.inode(number);
    try {
      writes.save(inode);
    } finally {
      locks.closed(inode, lockOwner);
    }
    synchronized (node) {
      node.check(handle);
    }
  }

  @Override
  public void release(long inode, long handle) {
    opens.release(handle);
  }

  @Override
  public void fsync(Caller caller, long inode) {
    writes.fsync(node.waitFor(caller), node.inode(inode));
  }

  @Override
  public void fallocate(Caller caller, long inode, int mode, long offset, long length) {
    edits.allocate(changing(caller), node.inode(inode), mode, offset, length);
  }

  @Override
  public long lseek(Caller caller, long inode, long offset, int whence) {
    return edits.seek(node.waitFor(caller), node.inode(inode), offset, whence);
  }

  @Override
  public long copyRange(
      Caller caller, long from, long fromOffset, long to, long toOffset, long length) {
    return edits.copy(
        changing(caller), node.inode(from), fromOffset, node.inode(to), toOffset, length);
  }

  @Override
  public ByteString getxattr(Caller caller, long inode, ByteString name) {
    return xattrs.get(node.waitFor(caller), node.inode(inode), name);
  }

  @Override
  public ByteString listxattr(Caller caller, long inode) {
    return xattrs.list(node.waitFor(caller), node.inode(inode));
  }

  @Override
  public void setxattr(Caller caller, long inode, ByteString name, ByteString value, int flags) {
    xattrs.set(changing(caller), node.inode(inode), name, value, flags);
  }

  @Override
  public void removexattr(Caller caller, long inode, ByteString name) {
    xattrs.remove(changing(caller), node.inode(inode), name);
  }

  @Override
  public FileLock testLock(Caller caller, long inode, FileLock wanted) {
    return locks.test(node.waitFor(caller), node.inode(inode), wanted);
  }

  @Override
  public void lock(Caller caller, long inode, long handle, FileLock lock, boolean wait) {
    locks.lock(node.waitFor(caller), node.inode(inode), handle, lock, wait);
  }

  @Override
  public Space statfs(Caller caller) {
    Capacity disk =
        node.calls
            .call(node.waitFor(caller), Request.newBuilder().setStatFs(Calls.NONE))
            .getCapacity();
    return new Space(
        disk.getBlockBytes(),
        disk.getBlocks(),
        disk.getFreeBlocks(),
        disk.getAvailableBlocks(),
        disk.getFiles(),
        disk.getFreeFiles());
  }

  private Inode checked(Caller caller, long number, int wanted) {
    Inode inode = node.inode(number);
    Access.checkSquashed(node, caller, inode, wanted);
    return inode;
  }

  private Wait changing(Caller caller) {
    if (node.stopping) {
      throw new FsException(Errno.EIO, "the node is stopping");
    }
    return changingEvenNow(caller);
  }

  private Wait changingEvenNow(Caller caller) {
    if (node.isReadOnly()) {
      throw new FsException(Errno.EROFS);
    }
    node.hasChangedExport = true;
    return node.waitFor(caller);
  }
}
