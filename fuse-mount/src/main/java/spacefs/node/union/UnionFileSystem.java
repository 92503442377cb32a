package spacefs.node.union;

import static spacefs.node.union.UnionPart.inner;

import com.google.protobuf.ByteString;
import java.nio.ByteBuffer;
import java.time.Instant;
import java.util.List;
import java.util.Set;
import java.util.concurrent.TimeUnit;
import java.util.function.LongUnaryOperator;
import spacefs.core.Errno;
import spacefs.core.FileMode;
import spacefs.core.FsException;
import spacefs.vfs.AttributeChange;
import spacefs.vfs.Caller;
import spacefs.vfs.DirectorySink;
import spacefs.vfs.Entry;
import spacefs.vfs.FileLock;
import spacefs.vfs.FileSystem;
import spacefs.vfs.KernelCache;
import spacefs.vfs.Names;
import spacefs.vfs.Opened;
import spacefs.vfs.Space;
import spacefs.vfs.Stat;

/**
 * Several exports under one fixed root, each a top-level directory. The root itself needs no
 * server.
 */
public final class UnionFileSystem implements FileSystem {

  private static final long FOREVER_NANOS = TimeUnit.DAYS.toNanos(1);
  private static final int SPACE_UNIT_BYTES = 4096;

  private final List<UnionPart> parts;
  private final Stat root;

  public UnionFileSystem(List<UnionPart> parts) {
    this.parts = parts;
    Instant now = Instant.now();
    root =
        new Stat(
            ROOT,
            FileMode.S_IFDIR | 0555,
            2 + parts.size(),
            0,
            0,
            0,
            0,
            0,
            now,
            now,
            now,
            now,
            FOREVER_NANOS);
  }

  /** Whatever else is asked of the root would change it. */
  private UnionPart part(long inode) {
    if (inode == ROOT) {
      throw new FsException(Errno.EPERM);
    }
    return parts.get(UnionPart.indexOf(inode));
  }

  private UnionPart common(long inode, long other) {
    if (part(inode) != part(other)) {
      throw new FsException(Errno.EXDEV);
    }
    return part(inode);
  }

  @Override
  public void attach(KernelCache kernel) {
    parts.forEach(part -> part.inside.attach(part.outer(kernel)));
  }

  @Override
  public Entry lookup(Caller caller, long parent, ByteString name) {
    if (parent != ROOT) {
      return part(parent).outer(part(parent).inside.lookup(caller, inner(parent), name));
    }
    for (UnionPart part : parts) {
      if (part.name.equals(name)) {
        // The export does not count this lookup, so it could not be sure to take attributes back.
        return new Entry(
            part.outer(ROOT), part.outer(part.inside.getattr(caller, ROOT), 0), FOREVER_NANOS);
      }
    }
    return new Entry(0, null, FOREVER_NANOS);
  }

  @Override
  public void forget(long inode, long lookups) {
    if (inner(inode) != ROOT) {
      part(inode).inside.forget(inner(inode), lookups);
    }
  }

  @Override
  public Stat getattr(Caller caller, long inode) {
    return inode == ROOT
        ? root
        : part(inode).outer(part(inode).inside.getattr(caller, inner(inode)));
  }

  @Override
  public Stat statx(Caller caller, long inode) {
    return inode == ROOT ? root : part(inode).outer(part(inode).inside.statx(caller, inner(inode)));
  }

  @Override
  public Stat setattr(Caller caller, long inode, AttributeChange change) {
    return part(inode).outer(part(inode).inside.setattr(caller, inner(inode), change));
  }

  @Override
  public ByteString readlink(Caller caller, long inode) {
    return part(inode).inside.readlink(caller, inner(inode));
  }

  @Override
  public void readdir(Caller caller, long inode, long cookie, DirectorySink sink) {
    if (inode != ROOT) {
      part(inode).inside.readdir(caller, inner(inode), cookie, part(inode).outer(sink));
      return;
    }
    for (long at = Math.max(0, cookie); at < parts.size() + 2; at++) {
      UnionPart part = at < 2 ? null : parts.get((int) at - 2);
      ByteString name = part == null ? (at == 0 ? Names.DOT : Names.DOT_DOT) : part.name;
      if (!sink.hasRoomFor(name)) {
        return;
      }
      sink.add(name, part == null ? ROOT : part.outer(ROOT), FileMode.S_IFDIR, at + 1, null);
    }
  }

  @Override
  public Entry mknod(Caller caller, long parent, ByteString name, int mode, int rdev) {
    return part(parent).outer(part(parent).inside.mknod(caller, inner(parent), name, mode, rdev));
  }

  @Override
  public Entry symlink(Caller caller, long parent, ByteString name, ByteString target) {
    return part(parent).outer(part(parent).inside.symlink(caller, inner(parent), name, target));
  }

  @Override
  public Entry link(Caller caller, long inode, long parent, ByteString name) {
    return common(inode, parent)
        .outer(part(parent).inside.link(caller, inner(inode), inner(parent), name));
  }

  @Override
  public void unlink(Caller caller, long parent, ByteString name) {
    part(parent).inside.unlink(caller, inner(parent), name);
  }

  @Override
  public void rmdir(Caller caller, long parent, ByteString name) {
    part(parent).inside.rmdir(caller, inner(parent), name);
  }

  @Override
  public void rename(
      Caller caller, long parent, ByteString name, long newParent, ByteString newName, int flags) {
    common(parent, newParent)
        .inside
        .rename(caller, inner(parent), name, inner(newParent), newName, flags);
  }

  @Override
  public Created create(Caller caller, long parent, ByteString name, int mode, int flags) {
    return part(parent).outer(part(parent).inside.create(caller, inner(parent), name, mode, flags));
  }

  @Override
  public Created createUnnamed(Caller caller, long parent, int mode, int flags) {
    return part(parent)
        .outer(part(parent).inside.createUnnamed(caller, inner(parent), mode, flags));
  }

  @Override
  public Opened open(Caller caller, long inode, int flags) {
    return part(inode).inside.open(caller, inner(inode), flags);
  }

  @Override
  public void read(
      Caller caller, long inode, long handle, long offset, ByteBuffer into, boolean forPageCache) {
    part(inode).inside.read(caller, inner(inode), handle, offset, into, forPageCache);
  }

  @Override
  public void write(
      Caller caller, long inode, long handle, long offset, ByteBuffer data, Set<WriteFlag> flags) {
    part(inode).inside.write(caller, inner(inode), handle, offset, data, flags);
  }

  @Override
  public void flush(Caller caller, long inode, long handle, long lockOwner) {
    part(inode).inside.flush(caller, inner(inode), handle, lockOwner);
  }

  @Override
  public void release(long inode, long handle) {
    part(inode).inside.release(inner(inode), handle);
  }

  @Override
  public void fsync(Caller caller, long inode) {
    if (inode != ROOT) {
      part(inode).inside.fsync(caller, inner(inode));
    }
  }

  @Override
  public void fallocate(Caller caller, long inode, int mode, long offset, long length) {
    part(inode).inside.fallocate(caller, inner(inode), mode, offset, length);
  }

  @Override
  public long lseek(Caller caller, long inode, long offset, int whence) {
    return part(inode).inside.lseek(caller, inner(inode), offset, whence);
  }

  @Override
  public long copyRange(
      Caller caller, long from, long fromOffset, long to, long toOffset, long length) {
    if (part(from) != part(to)) {
      throw new FsException(Errno.EOPNOTSUPP); // The kernel then copies by reading and writing.
    }
    return part(to).inside.copyRange(caller, inner(from), fromOffset, inner(to), toOffset, length);
  }

  @Override
  public ByteString getxattr(Caller caller, long inode, ByteString name) {
    if (inode == ROOT) {
      throw new FsException(Errno.ENODATA);
    }
    return part(inode).inside.getxattr(caller, inner(inode), name);
  }

  @Override
  public ByteString listxattr(Caller caller, long inode) {
    return inode == ROOT ? ByteString.EMPTY : part(inode).inside.listxattr(caller, inner(inode));
  }

  @Override
  public void setxattr(Caller caller, long inode, ByteString name, ByteString value, int flags) {
    part(inode).inside.setxattr(caller, inner(inode), name, value, flags);
  }

  @Override
  public void removexattr(Caller caller, long inode, ByteString name) {
    part(inode).inside.removexattr(caller, inner(inode), name);
  }

  @Override
  public FileLock testLock(Caller caller, long inode, FileLock wanted) {
    return part(inode).inside.testLock(caller, inner(inode), wanted);
  }

  @Override
  public void lock(Caller caller, long inode, long handle, FileLock lock, boolean wait) {
    part(inode).inside.lock(caller, inner(inode), handle, lock, wait);
  }

  /** The sum over the servers that are up, so that {@code df} does not hang on one that is not. */
  @Override
  public Space statfs(Caller caller) {
    Space sum = new Space(SPACE_UNIT_BYTES, 0, 0, 0, 0, 0);
    for (UnionPart part : parts) {
      if (part.isUp.getAsBoolean()) {
        Space one = part.inside.statfs(caller);
        LongUnaryOperator units = blocks -> blocks * one.blockBytes() / SPACE_UNIT_BYTES;
        sum =
            new Space(
                SPACE_UNIT_BYTES,
                sum.blocks() + units.applyAsLong(one.blocks()),
                sum.freeBlocks() + units.applyAsLong(one.freeBlocks()),
                sum.availableBlocks() + units.applyAsLong(one.availableBlocks()),
                sum.files() + one.files(),
                sum.freeFiles() + one.freeFiles());
      }
    }
    return sum;
  }
}
