package spacefs.fuse.kernel;

import com.google.protobuf.ByteString;
import java.time.Instant;
import org.jspecify.annotations.Nullable;
import spacefs.core.Errno;
import spacefs.core.FileMode;
import spacefs.fuse.Errnos;
import spacefs.fuse.Native;
import spacefs.vfs.AttributeChange;
import spacefs.vfs.FileSystem;
import spacefs.vfs.Names;
import spacefs.vfs.Space;

/** Decodes a request, calls the filesystem and encodes its answer. Does no I/O of its own. */
final class Dispatcher {
  private static final int FATTR_MODE = 1;
  private static final int FATTR_UID = 1 << 1;
  private static final int FATTR_GID = 1 << 2;
  private static final int FATTR_SIZE = 1 << 3;
  private static final int FATTR_ATIME = 1 << 4;
  private static final int FATTR_MTIME = 1 << 5;
  private static final int FATTR_ATIME_NOW = 1 << 7;
  private static final int FATTR_MTIME_NOW = 1 << 8;
  private static final int FATTR_KILL_SUIDGID = 1 << 11;
  private static final int FUSE_SETXATTR_ACL_KILL_SGID = 1;

  private final FileSystem fs;
  private final FileCalls files;
  private final boolean readOnly;
  private final boolean extendedSetxattr;

  Dispatcher(FileSystem fs, boolean readOnly, boolean extendedSetxattr) {
    this.extendedSetxattr = extendedSetxattr;
    this.fs = fs;
    this.files = new FileCalls(fs);
    this.readOnly = readOnly;
  }

  /** Never throws. Returns whether the kernel expects the reply. */
  boolean answer(Request in, Reply out) {
    out.start(in.unique);
    try {
      if (readOnly && (in.opcode == Opcode.OPEN || in.opcode == Opcode.FLUSH)) {
        // From now on the kernel opens and closes files by itself.
        out.fail(Errno.ENOSYS);
      } else {
        call(in, out);
      }
    } catch (RuntimeException | Error e) {
      out.fail(Errnos.of(e));
    }
    return in.opcode != Opcode.FORGET && in.opcode != Opcode.BATCH_FORGET;
  }

  private void call(Request in, Reply out) {
    switch (in.opcode) {
      case Opcode.LOOKUP -> out.entry(fs, fs.lookup(in, in.inode, in.name()));
      case Opcode.FORGET -> fs.forget(in.inode, in.u64());
      case Opcode.BATCH_FORGET -> batchForget(in);
      case Opcode.GETATTR -> out.attributes(fs.getattr(in, in.inode));
      case Opcode.STATX -> out.statx(fs.statx(in, in.inode));
      case Opcode.SETATTR -> out.attributes(fs.setattr(in, in.inode, change(in)));
      case Opcode.READLINK -> out.bytes(fs.readlink(in, in.inode));
      case Opcode.SYMLINK -> out.entry(fs, fs.symlink(in, in.inode, in.name(), in.string()));
      case Opcode.MKNOD -> mknod(in, out, in.u32(), in.u32(), in.takeUmask().skip(4).name());
      case Opcode.MKDIR ->
          mknod(
              in,
              out,
              FileMode.S_IFDIR | (in.u32() & FileMode.PERMISSIONS),
              0,
              in.takeUmask().name());
      case Opcode.LINK -> out.entry(fs, fs.link(in, in.u64(), in.inode, in.name()));
      case Opcode.UNLINK -> fs.unlink(in, in.inode, in.name());
      case Opcode.RMDIR -> fs.rmdir(in, in.inode, in.name());
      case Opcode.RENAME -> rename(in, in.u64(), 0, in.name());
      case Opcode.RENAME2 -> rename(in, in.u64(), in.u32(), in.skip(4).name());
      case Opcode.OPENDIR -> out.u64(FileSystem.NO_HANDLE).u32(0).u32(0);
      case Opcode.READDIR, Opcode.READDIRPLUS -> readdir(in, out);
      case Opcode.RELEASEDIR, Opcode.DESTROY -> {}
      case Opcode.FSYNC, Opcode.FSYNCDIR -> fs.fsync(in, in.inode);
      case Opcode.STATFS -> statfs(fs.statfs(in), out);
      case Opcode.GETXATTR -> sized(in.u32(), fs.getxattr(in, in.inode, in.skip(4).string()), out);
      case Opcode.LISTXATTR -> sized(in.u32(), fs.listxattr(in, in.inode), out);
      case Opcode.SETXATTR -> setxattr(in);
      case Opcode.REMOVEXATTR -> fs.removexattr(in, in.inode, in.string());
      case Opcode.CREATE, Opcode.TMPFILE -> files.create(in, out);
      case Opcode.OPEN -> files.open(in, out);
      case Opcode.READ -> files.read(in, out);
      case Opcode.WRITE -> files.write(in, out);
      case Opcode.FLUSH -> fs.flush(in, in.inode, in.u64(), in.skip(8).u64());
      case Opcode.RELEASE -> fs.release(in.inode, in.u64());
      case Opcode.FALLOCATE -> files.fallocate(in);
      case Opcode.LSEEK -> out.u64(fs.lseek(in, in.inode, in.skip(8).u64(), in.u32()));
      case Opcode.COPY_FILE_RANGE -> files.copyRange(in, out);
      case Opcode.GETLK, Opcode.SETLK, Opcode.SETLKW -> files.lock(in, out);
      case Opcode.IOCTL -> out.fail(Errno.ENOTTY);
      default -> out.fail(Errno.ENOSYS);
    }
  }

  private void batchForget(Request in) {
    int count = in.u32();
    in.skip(4);
    for (int i = 0; i < count; i++) {
      fs.forget(in.u64(), in.u64());
    }
  }

  private void mknod(Request in, Reply out, int mode, int rdev, ByteString name) {
    out.entry(fs, fs.mknod(in, in.inode, name, mode, rdev));
  }

  private void rename(Request in, long newParent, int flags, ByteString name) {
    fs.rename(in, in.inode, name, newParent, in.name(), flags);
  }

  private void readdir(Request in, Reply out) {
    long cookie = in.skip(8).u64();
    fs.readdir(
        in, in.inode, cookie, new Listing(fs, out, in.size(), in.opcode == Opcode.READDIRPLUS));
  }

  private void setxattr(Request in) {
    int size = in.size();
    int flags = in.u32();
    if (extendedSetxattr) {
      flags |= (in.u32() & FUSE_SETXATTR_ACL_KILL_SGID) == 0 ? 0 : FileSystem.XATTR_CLEAR_SETGID;
      in.skip(4);
    }
    fs.setxattr(in, in.inode, in.string(), ByteString.copyFrom(in.data(size)), flags);
  }

  /** No room at all asks how much is needed. */
  private static void sized(int roomBytes, ByteString value, Reply out) {
    if (roomBytes == 0) {
      out.u32(value.size()).u32(0);
    } else if (value.size() > roomBytes) {
      out.fail(Errno.ERANGE);
    } else {
      out.bytes(value);
    }
  }

  private static void statfs(Space space, Reply out) {
    out.u64(space.blocks()).u64(space.freeBlocks()).u64(space.availableBlocks());
    out.u64(space.files()).u64(space.freeFiles());
    out.u32(space.blockBytes()).u32(Names.NAME_MAX).u32(space.blockBytes()).zeros(28);
  }

  /** Reads a {@code fuse_setattr_in}. */
  private static AttributeChange change(Request in) {
    int valid = in.u32();
    long size = in.skip(12).offset();
    long atimeSeconds = in.skip(8).u64();
    long mtimeSeconds = in.u64();
    Instant atime = Native.time(atimeSeconds, in.skip(8).u32());
    Instant mtime = Native.time(mtimeSeconds, in.u32());
    int mode = in.skip(4).u32();
    int uid = in.skip(4).u32();
    int gid = in.u32();
    return new AttributeChange(
        ifSet(valid, FATTR_MODE, mode & FileMode.PERMISSIONS),
        ifSet(valid, FATTR_UID, uid),
        ifSet(valid, FATTR_GID, gid),
        ifSet(valid, FATTR_SIZE, size),
        ifSet(valid, FATTR_ATIME, (valid & FATTR_ATIME_NOW) != 0 ? AttributeChange.NOW : atime),
        ifSet(valid, FATTR_MTIME, (valid & FATTR_MTIME_NOW) != 0 ? AttributeChange.NOW : mtime),
        (valid & FATTR_KILL_SUIDGID) != 0);
  }

  private static <T> @Nullable T ifSet(int valid, int bit, T value) {
    return (valid & bit) != 0 ? value : null;
  }
}
