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
  private final Access access;
  private final FailedLookups failedLookups;
  private final MappedStores mappedStores;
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
    access = new Access(node, lookups);
    failedLookups = new FailedLookups(node, stats);
    Privileges privileges = new Privileges(node);
    edits = new ServerEdits(node, tokens, destager, transfers, privileges);
    attributes =
        new AttributeChanges(node, stats, lookups, tokens, edits, access, privileges, destager);
    xattrs = new Xattrs(node, stats, access, attributes, destager);
    opens = new Opens(node, lookups, names, attributes, locks, access);
    tree = new Tree(node, lookups, tokens, destager, access);
    reads = new Reads(node, tokens, tree);
    writes = new Writes(node, tokens, destager, edits, privileges);
    mappedStores = new MappedStores(node, tokens, reads, writes);
  }

  @Override
  public void attach(KernelCache kernel) {
    node.kernel.attach(kernel);
  }

  @Override
  public Entry lookup(Caller caller, long parent, ByteString name) {
    Wait wait = node.waitFor(caller);
    try {
      return lookups.lookup(wait, checked(wait, parent, Access.SEARCH), name);
    } catch (FsException e) {
      return failedLookups.answer(caller, node.inode(parent), name, e);
    }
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
    return lookups.getattr(wait, inode == ROOT ? tree.root(wait) : lookedUp(caller, inode));
  }

  @Override
  public Stat setattr(Caller caller, long inode, AttributeChange change) {
    return attributes.setattr(changing(caller), lookedUp(caller, inode), change);
  }

  @Override
  public ByteString readlink(Caller caller, long inode) {
    return node.calls
        .call(node.waitFor(caller), Calls.about(node.inode(inode)).setReadLink(Calls.NONE))
        .getData();
  }

  @Override
  public void readdir(Caller caller, long inode, long cookie, DirectorySink sink) {
    Wait wait = node.waitFor(caller);
    lookups.readdir(wait, checked(wait, inode, Access.READ), cookie, sink);
  }

  @Override
  public Entry mknod(Caller caller, long parent, ByteString name, int mode, int rdev) {
    Wait wait = changing(caller);
    return names.make(
        wait, toAddTo(wait, parent), name, NameChanges.describe(caller, mode).setRdev(rdev));
  }

  @Override
  public Entry symlink(Caller caller, long parent, ByteString name, ByteString target) {
    Wait wait = changing(caller);
    return names.make(
        wait,
        toAddTo(wait, parent),
        name,
        Make.newBuilder().setMode(FileMode.S_IFLNK).setTarget(target));
  }

  @Override
  public Entry link(Caller caller, long inode, long parent, ByteString name) {
    Wait wait = changing(caller);
    return names.link(wait, lookedUp(caller, inode), toAddTo(wait, parent), name);
  }

  @Override
  public void unlink(Caller caller, long parent, ByteString name) {
    Wait wait = changing(caller);
    names.remove(wait, toRemoveFrom(wait, parent, name), name, false);
  }

  @Override
  public void rmdir(Caller caller, long parent, ByteString name) {
    Wait wait = changing(caller);
    names.remove(wait, toRemoveFrom(wait, parent, name), name, true);
  }

  @Override
  public void rename(
      Caller caller, long parent, ByteString name, long newParent, ByteString newName, int flags) {
    Wait wait = changing(caller);
    names.rename(
        wait,
        toRemoveFrom(wait, parent, name),
        name,
        toRemoveFrom(wait, newParent, newName),
        newName,
        flags);
  }

  @Override
  public Created create(Caller caller, long parent, ByteString name, int mode, int flags) {
    Wait wait = changing(caller);
    return opens.create(wait, toAddTo(wait, parent), name, mode, flags);
  }

  @Override
  public Created createUnnamed(Caller caller, long parent, int mode, int flags) {
    Wait wait = changing(caller);
    return opens.createUnnamed(wait, toAddTo(wait, parent), mode, flags);
  }

  @Override
  public Opened open(Caller caller, long inode, int flags) {
    return opens.open(node.waitFor(caller), node.inode(inode), flags);
  }

  @Override
  public void read(
      Caller caller, long inode, long handle, long offset, ByteBuffer into, boolean forPageCache) {
    Wait wait = node.waitFor(caller);
    reads.read(
        wait,
        handle == NO_HANDLE ? checked(wait, inode, Access.READ) : node.inode(inode),
        handle,
        offset,
        into,
        forPageCache);
  }

  @Override
  public void write(
      Caller caller, long number, long handle, long offset, ByteBuffer data, Set<WriteFlag> flags) {
    if (flags.contains(WriteFlag.WRITEBACK)) {
      // The program that stored these bytes has been told nothing else.
      mappedStores.writeBack(changingEvenNow(caller), node.inode(number), handle, offset, data);
    } else {
      writes.write(changing(caller), node.inode(number), handle, offset, data, flags);
    }
  }

  @Override
  public void flush(Caller caller, long number, long handle, long lockOwner) {
    Inode inode = node.inode(number);
    try {
      writes.save(inode);
    } finally {
      locks.closed(inode, handle, lockOwner);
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

  private Inode checked(Wait wait, long number, int wanted) {
    Inode inode = node.inode(number);
    access.check(wait, inode, wanted);
    return inode;
  }

  private Inode lookedUp(Caller caller, long number) {
    Inode inode = node.inode(number);
    failedLookups.check(caller, inode);
    return inode;
  }

  private Inode toAddTo(Wait wait, long number) {
    Inode directory = node.inode(number);
    access.checkUnsquashed(wait, directory, Access.WRITE | Access.SEARCH);
    return directory;
  }

  private Inode toRemoveFrom(Wait wait, long number, ByteString name) {
    Inode directory = node.inode(number);
    access.checkRemoval(wait, directory, name);
    return directory;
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
