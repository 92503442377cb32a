package spacefs.fuse.jnr;

import com.google.protobuf.ByteString;
import java.nio.ByteBuffer;
import java.time.Instant;
import jnr.ffi.Pointer;
import org.jspecify.annotations.Nullable;
import ru.serce.jnrfuse.struct.FileStat;
import ru.serce.jnrfuse.struct.Statvfs;
import ru.serce.jnrfuse.struct.Timespec;
import spacefs.core.Errno;
import spacefs.core.FileMode;
import spacefs.core.FsException;
import spacefs.fuse.Native;
import spacefs.memory.Pages;
import spacefs.vfs.AttributeChange;
import spacefs.vfs.FileSystem;
import spacefs.vfs.Names;
import spacefs.vfs.Space;
import spacefs.vfs.Stat;

/**
 * The callbacks on names and attributes. A {@code long} is an address unless it is named as a size.
 */
final class PathCalls {
  private static final long UTIME_NOW = (1L << 30) - 1;
  private static final long UTIME_OMIT = (1L << 30) - 2;

  private final FileSystem fs;

  PathCalls(FileSystem fs) {
    this.fs = fs;
  }

  static Pointer pointer(long address) {
    return Pointer.wrap(jnr.ffi.Runtime.getSystemRuntime(), address);
  }

  void getattr(Call call, long inode, long into) {
    Stat stat = fs.getattr(call, inode);
    FileStat out = FileStat.of(pointer(into));
    out.st_ino.set(stat.number());
    out.st_mode.set(stat.mode());
    out.st_nlink.set(stat.links());
    out.st_uid.set(stat.uid());
    out.st_gid.set(stat.gid());
    out.st_rdev.set(Integer.toUnsignedLong(stat.rdev()));
    out.st_size.set(stat.sizeBytes());
    out.st_blocks.set(stat.sectors());
    out.st_blksize.set(Native.IO_BYTES);
    set(out.st_atim, stat.atime());
    set(out.st_mtim, stat.mtime());
    set(out.st_ctim, stat.ctime());
  }

  void readlink(Call call, long path, long into, long roomBytes) {
    ByteString target = fs.readlink(call, call.inode(path));
    ByteBuffer out = Pages.view(into, (int) roomBytes);
    target.substring(0, Math.min(target.size(), out.remaining() - 1)).copyTo(out);
    out.put((byte) 0);
  }

  void mknod(Call call, long path, int mode, int rdev) {
    Call.Place place = call.place(path);
    call.hold(fs.mknod(call, place.parent(), place.name(), mode, rdev));
  }

  void symlink(Call call, long target, long path) {
    Call.Place place = call.place(path);
    call.hold(fs.symlink(call, place.parent(), place.name(), Call.string(target)));
  }

  void link(Call call, long existing, long path) {
    Call.Place place = call.place(path);
    call.hold(fs.link(call, call.inode(existing), place.parent(), place.name()));
  }

  void unlink(Call call, long path) {
    Call.Place place = call.place(path);
    fs.unlink(call, place.parent(), place.name());
  }

  void rmdir(Call call, long path) {
    Call.Place place = call.place(path);
    fs.rmdir(call, place.parent(), place.name());
  }

  void rename(Call call, long oldPath, long newPath) {
    Call.Place from = call.place(oldPath);
    Call.Place to = call.place(newPath);
    fs.rename(call, from.parent(), from.name(), to.parent(), to.name(), 0);
  }

  void chmod(Call call, long path, int mode) {
    fs.setattr(
        call,
        call.inode(path),
        new AttributeChange(mode & FileMode.PERMISSIONS, null, null, null, null, null, false));
  }

  void chown(Call call, long path, int uid, int gid) {
    fs.setattr(
        call,
        call.inode(path),
        new AttributeChange(
            null, uid == -1 ? null : uid, gid == -1 ? null : gid, null, null, null, false));
  }

  void truncate(Call call, long inode, long sizeBytes) {
    fs.setattr(
        call,
        inode,
        new AttributeChange(null, null, null, sizeBytes, null, AttributeChange.NOW, false));
  }

  void utimens(Call call, long path, long times) {
    ByteBuffer in = Pages.view(times, 4 * Long.BYTES);
    fs.setattr(
        call,
        call.inode(path),
        new AttributeChange(null, null, null, null, time(in), time(in), false));
  }

  void statfs(Call call, long into) {
    Space space = fs.statfs(call);
    Statvfs out = Statvfs.of(pointer(into));
    out.f_bsize.set(space.blockBytes());
    out.f_frsize.set(space.blockBytes());
    out.f_blocks.set(space.blocks());
    out.f_bfree.set(space.freeBlocks());
    out.f_bavail.set(space.availableBlocks());
    out.f_files.set(space.files());
    out.f_ffree.set(space.freeFiles());
    out.f_namemax.set(Names.NAME_MAX);
  }

  void setxattr(Call call, long path, long name, long value, long sizeBytes, int flags) {
    ByteString bytes =
        sizeBytes == 0 ? ByteString.EMPTY : ByteString.copyFrom(Pages.view(value, (int) sizeBytes));
    fs.setxattr(call, call.inode(path), Call.string(name), bytes, flags);
  }

  /** Returns the value's length, and copies it too unless there is no room at all. */
  static int sized(ByteString value, long into, long roomBytes) {
    if (roomBytes != 0) {
      if (value.size() > roomBytes) {
        throw new FsException(Errno.ERANGE);
      }
      value.copyTo(Pages.view(into, (int) roomBytes));
    }
    return value.size();
  }

  private static void set(Timespec out, Instant time) {
    out.tv_sec.set(time.getEpochSecond());
    out.tv_nsec.set(time.getNano());
  }

  private static @Nullable Instant time(ByteBuffer in) {
    long seconds = in.getLong();
    long nanos = in.getLong();
    if (nanos == UTIME_OMIT) {
      return null;
    }
    return nanos == UTIME_NOW ? AttributeChange.NOW : Native.time(seconds, nanos);
  }
}
