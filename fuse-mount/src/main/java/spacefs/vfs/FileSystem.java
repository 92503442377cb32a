package spacefs.vfs;

import com.google.protobuf.ByteString;
import java.nio.ByteBuffer;
import java.util.Set;

/**
 * A filesystem as the kernel sees it: by inode, with names as bytes. Any call may block, may come
 * from any thread, and reports failure with {@link spacefs.core.FsException}.
 *
 * <p>The kernel checks permissions. Flags are Linux's own. Inode numbers are never reused. A handle
 * of {@link #NO_HANDLE} is valid for reading.
 */
public interface FileSystem {
  long ROOT = 1;
  long NO_HANDLE = 0;

  /** A flag of {@link #setxattr}, with an access ACL: the caller may not keep set-group-ID. */
  int XATTR_CLEAR_SETGID = 1 << 16;

  /** Called once, before the kernel's first call. */
  void attach(KernelCache kernel);

  Entry lookup(Caller caller, long parent, ByteString name);

  /** Never blocks. */
  void forget(long inode, long lookups);

  Stat getattr(Caller caller, long inode);

  /** As {@link #getattr}, for a caller who wants the birth time too. */
  default Stat statx(Caller caller, long inode) {
    return getattr(caller, inode);
  }

  Stat setattr(Caller caller, long inode, AttributeChange change);

  ByteString readlink(Caller caller, long inode);

  /**
   * Lists from {@code cookie}, zero at first, dot and dot-dot included. Nothing added is the end.
   */
  void readdir(Caller caller, long inode, long cookie, DirectorySink sink);

  /** Makes a directory, a regular file or a special file, as {@code mode} says. */
  Entry mknod(Caller caller, long parent, ByteString name, int mode, int rdev);

  Entry symlink(Caller caller, long parent, ByteString name, ByteString target);

  Entry link(Caller caller, long inode, long parent, ByteString name);

  void unlink(Caller caller, long parent, ByteString name);

  void rmdir(Caller caller, long parent, ByteString name);

  void rename(
      Caller caller, long parent, ByteString name, long newParent, ByteString newName, int flags);

  /** A file that was made, or found, and opened. */
  record Created(Entry entry, Opened opened) {}

  Created create(Caller caller, long parent, ByteString name, int mode, int flags);

  /** Makes and opens a regular file that has no name until {@link #link} gives it one. */
  Created createUnnamed(Caller caller, long parent, int mode, int flags);

  /** {@code O_TRUNC} is not acted on: the binding sends {@link #setattr} for it. */
  Opened open(Caller caller, long inode, int flags);

  /**
   * Fills {@code into} from its position to its limit, and stops short only at the end of the file.
   *
   * @param forPageCache whether the kernel will keep the bytes
   */
  void read(
      Caller caller, long inode, long handle, long offset, ByteBuffer into, boolean forPageCache);

  /** How the kernel came to write. */
  enum WriteFlag {
    /** The file is open with {@code O_APPEND}, so the offset is only the kernel's guess. */
    APPEND,
    /** The bytes are in the page cache too. */
    THROUGH_PAGE_CACHE,
    /** The bytes are stores to a shared mapping. */
    WRITEBACK,
    /** The file is open with {@code O_DIRECT}, so the write may be an asynchronous one. */
    DIRECT,
    /** The write may return only once it is durable. */
    SYNC,
    /** The writer may not keep set-user-ID and set-group-ID. */
    DROP_PRIVILEGES
  }

  /** Writes all of {@code data}, which is not used once the call returns. */
  void write(
      Caller caller, long inode, long handle, long offset, ByteBuffer data, Set<WriteFlag> flags);

  /** A descriptor was closed: logs the file's writes and frees {@code lockOwner}'s fcntl locks. */
  void flush(Caller caller, long inode, long handle, long lockOwner);

  /** The last descriptor is gone: frees the locks that were taken through the handle. */
  void release(long inode, long handle);

  /** For a file or a directory. */
  void fsync(Caller caller, long inode);

  void fallocate(Caller caller, long inode, int mode, long offset, long length);

  /** {@code whence} is {@code SEEK_DATA} or {@code SEEK_HOLE}. */
  long lseek(Caller caller, long inode, long offset, int whence);

  /** Returns how many bytes were copied. */
  long copyRange(Caller caller, long from, long fromOffset, long to, long toOffset, long length);

  ByteString getxattr(Caller caller, long inode, ByteString name);

  /** Returns the names, each followed by a zero byte. */
  ByteString listxattr(Caller caller, long inode);

  void setxattr(Caller caller, long inode, ByteString name, ByteString value, int flags);

  void removexattr(Caller caller, long inode, ByteString name);

  /** Returns a lock that is in the way of {@code wanted}, or one of type {@code UNLOCK}. */
  FileLock testLock(Caller caller, long inode, FileLock wanted);

  void lock(Caller caller, long inode, long handle, FileLock lock, boolean wait);

  Space statfs(Caller caller);
}
