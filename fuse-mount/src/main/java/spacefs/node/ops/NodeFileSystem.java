package spacefs.node.ops;

import com.google.protobuf.ByteString;
import java.nio.ByteBuffer;
import java.util.List;
import java.util.Set;
import java.util.function.Supplier;
import spacefs.core.Errno;
import spacefs.core.FileMode;
import spacefs.core.FsException;
import spacefs.node.blocks.BlockReader;
import spacefs.node.coherence.AttributeTokens;
import spacefs.node.coherence.ListingPrefetcher;
import spacefs.node.coherence.Listings;
import spacefs.node.coherence.Requests;
import spacefs.node.coherence.Tokens;
import spacefs.node.inode.FileTables;
import spacefs.node.inode.Inode;
import spacefs.node.kernelcache.KernelCaches;
import spacefs.node.session.Session;
import spacefs.node.session.Wait;
import spacefs.node.writeback.Destager;
import spacefs.node.writeback.LogRoom;
import spacefs.node.writeback.Transfers;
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
public final class NodeFileSystem implements FileSystem {
  private final Session session;
  private final FileTables files;
  private final KernelCaches kernel;
  private final Lookups lookups;
  private final FailedLookups failedLookups;
  private final Access access;
  private final NameChanges names;
  private final AttributeChanges attributes;
  private final Xattrs xattrs;
  private final Opens opens;
  private final Reads reads;
  private final Writes writes;
  private final MappedStores mappedStores;
  private final ServerEdits edits;
  private final Syncs syncs;
  private final FileLocks locks;
  private final PathWalker walker;
  private final LogRoom room;
  private volatile boolean hasChangedExport;
  private volatile boolean stopping;

  public NodeFileSystem(
      Session session,
      FileTables files,
      KernelCaches kernel,
      AttributeTokens attributeTokens,
      Listings listings,
      ListingPrefetcher prefetcher,
      Tokens tokens,
      Transfers transfers,
      Destager destager,
      FileLocks locks,
      Supplier<BlockReader> blocks) {
    this.session = session;
    this.files = files;
    this.kernel = kernel;
    this.locks = locks;
    Privileges privileges = new Privileges(session, kernel);
    room = new LogRoom(session, files, destager);
    LocalChanges local = new LocalChanges(session, files, kernel, room);
    lookups = new Lookups(session, files, kernel, attributeTokens, listings, prefetcher);
    failedLookups = new FailedLookups(session, files, kernel);
    access = new Access(session, kernel, attributeTokens, files.handles());
    names = new NameChanges(session, files, kernel, attributeTokens, local);
    edits = new ServerEdits(session, files, kernel, tokens, destager, transfers, privileges);
    attributes =
        new AttributeChanges(
            session, kernel, attributeTokens, tokens, destager, edits, access, privileges, local);
    xattrs = new Xattrs(session, attributeTokens, access, attributes, destager);
    opens =
        new Opens(
            session, files, kernel, attributeTokens, lookups, names, attributes, locks, access);
    walker = new PathWalker(session, files, attributeTokens, listings, tokens, destager, access);
    reads = new Reads(session, files, kernel, tokens, walker, blocks);
    syncs = new Syncs(session, files, destager, edits);
    writes = new Writes(session, files, kernel, tokens, destager, syncs, privileges, room);
    mappedStores = new MappedStores(session, files, kernel, tokens, reads, writes, syncs);
  }

  public PathWalker walker() {
    return walker;
  }

  public List<String> warnings() {
    return room.warnings();
  }

  /** For a node that is about to end under open files: a change must not succeed in part. */
  public void refuseChanges() {
    stopping = true;
  }

  /** Has the server sync the export. A node that has changed nothing does not need it to. */
  public void syncExport(Wait wait) {
    if (hasChangedExport) {
      edits.sync(wait, walker.root(wait), true);
    }
  }

  @Override
  public void attach(KernelCache cache) {
    kernel.inodes().attach(cache);
  }

  @Override
  public Entry lookup(Caller caller, long parent, ByteString name) {
    Wait wait = session.waitFor(caller);
    try {
      return failedLookups.succeeded(
          caller, lookups.lookup(wait, checked(wait, parent, Access.SEARCH), name));
    } catch (FsException e) {
      return failedLookups.answer(caller, files.inodes().get(parent), name, e);
    }
  }

  @Override
  public void forget(long inode, long count) {
    files.inodes().forget(inode, count);
  }

  @Override
  public Stat getattr(Caller caller, long inode) {
    Wait wait = session.waitFor(caller);
    return lookups.getattr(wait, inode == ROOT ? walker.root(wait) : lookedUp(caller, inode));
  }

  @Override
  public Stat statx(Caller caller, long inode) {
    if (inode != ROOT) {
      // Only the export can say when the file was born.
      session.waitFor(caller).await(files.changes().applied(files.inodes().get(inode).id()));
    }
    return getattr(caller, inode);
  }

  @Override
  public Stat setattr(Caller caller, long inode, AttributeChange change) {
    return attributes.setattr(changing(caller), lookedUp(caller, inode), change);
  }

  @Override
  public ByteString readlink(Caller caller, long inode) {
    return session
        .rpcs()
        .call(
            session.waitFor(caller),
            Requests.about(files.inodes().get(inode)).setReadLink(Requests.NONE))
        .getData();
  }

  @Override
  public void readdir(Caller caller, long inode, long cookie, DirectorySink sink) {
    Wait wait = session.waitFor(caller);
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
    return opens.open(session.waitFor(caller), files.inodes().get(inode), flags);
  }

  @Override
  public void read(
      Caller caller, long inode, long handle, long offset, ByteBuffer into, boolean forPageCache) {
    Wait wait = session.waitFor(caller);
    reads.read(
        wait,
        handle == NO_HANDLE ? checked(wait, inode, Access.READ) : files.inodes().get(inode),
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
      mappedStores.writeBack(
          changingEvenNow(caller), files.inodes().get(number), handle, offset, data);
    } else {
      writes.write(changing(caller), files.inodes().get(number), handle, offset, data, flags);
    }
  }

  @Override
  public void flush(Caller caller, long number, long handle, long lockOwner) {
    Inode inode = files.inodes().get(number);
    try {
      syncs.save(inode);
    } finally {
      locks.closed(inode, handle, lockOwner);
    }
    files.handles().check(handle);
  }

  @Override
  public void release(long inode, long handle) {
    opens.release(handle);
  }

  @Override
  public void fsync(Caller caller, long inode) {
    syncs.fsync(session.waitFor(caller), files.inodes().get(inode));
  }

  @Override
  public void fallocate(Caller caller, long inode, int mode, long offset, long length) {
    edits.allocate(changing(caller), files.inodes().get(inode), mode, offset, length);
  }

  @Override
  public long lseek(Caller caller, long inode, long offset, int whence) {
    return edits.seek(session.waitFor(caller), files.inodes().get(inode), offset, whence);
  }

  @Override
  public long copyRange(
      Caller caller, long from, long fromOffset, long to, long toOffset, long length) {
    return edits.copy(
        changing(caller),
        files.inodes().get(from),
        fromOffset,
        files.inodes().get(to),
        toOffset,
        length);
  }

  @Override
  public ByteString getxattr(Caller caller, long inode, ByteString name) {
    return xattrs.get(session.waitFor(caller), files.inodes().get(inode), name);
  }

  @Override
  public ByteString listxattr(Caller caller, long inode) {
    return xattrs.list(session.waitFor(caller), files.inodes().get(inode));
  }

  @Override
  public void setxattr(Caller caller, long inode, ByteString name, ByteString value, int flags) {
    xattrs.set(changing(caller), files.inodes().get(inode), name, value, flags);
  }

  @Override
  public void removexattr(Caller caller, long inode, ByteString name) {
    xattrs.remove(changing(caller), files.inodes().get(inode), name);
  }

  @Override
  public FileLock testLock(Caller caller, long inode, FileLock wanted) {
    return locks.test(session.waitFor(caller), files.inodes().get(inode), wanted);
  }

  @Override
  public void lock(Caller caller, long inode, long handle, FileLock lock, boolean wait) {
    locks.lock(session.waitFor(caller), files.inodes().get(inode), handle, lock, wait);
  }

  @Override
  public Space statfs(Caller caller) {
    Capacity disk =
        session
            .rpcs()
            .call(session.waitFor(caller), Request.newBuilder().setStatFs(Requests.NONE))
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
    Inode inode = files.inodes().get(number);
    access.check(wait, inode, wanted);
    return inode;
  }

  private Inode lookedUp(Caller caller, long number) {
    Inode inode = files.inodes().get(number);
    failedLookups.check(caller, inode);
    return inode;
  }

  private Inode toAddTo(Wait wait, long number) {
    Inode directory = files.inodes().get(number);
    access.checkUnsquashed(wait, directory, Access.WRITE | Access.SEARCH);
    return directory;
  }

  private Inode toRemoveFrom(Wait wait, long number, ByteString name) {
    Inode directory = files.inodes().get(number);
    access.checkRemoval(wait, directory, name);
    return directory;
  }

  private Wait changing(Caller caller) {
    if (stopping) {
      throw new FsException(Errno.EIO, "the node is stopping");
    }
    return changingEvenNow(caller);
  }

  private Wait changingEvenNow(Caller caller) {
    if (session.isReadOnly()) {
      throw new FsException(Errno.EROFS);
    }
    hasChangedExport = true;
    return session.waitFor(caller);
  }
}
