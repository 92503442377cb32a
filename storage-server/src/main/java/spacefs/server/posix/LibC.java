package spacefs.server.posix;

import java.nio.ByteBuffer;
import jnr.ffi.LibraryLoader;
import jnr.ffi.annotations.In;
import jnr.ffi.annotations.Out;

/** libc under its own names. Public only because jnr-ffi implements it from another loader. */
@SuppressWarnings("IdentifierName")
public interface LibC {
  LibC C = LibraryLoader.create(LibC.class).failImmediately().load("c");

  int openat(int dir, @In byte[] name, int flags, int mode);

  int close(int fd);

  int getdtablesize();

  void sync();

  int statx(int dir, @In byte[] name, int flags, int mask, @Out byte[] result);

  int name_to_handle_at(int dir, @In byte[] name, byte[] handle, @Out int[] mount, int flags);

  int open_by_handle_at(int mount, @In byte[] handle, int flags);

  long getdents64(int fd, @Out byte[] entries, long size);

  long lseek(int fd, long offset, int whence);

  long read(int fd, @Out ByteBuffer into, long size);

  long pread(int fd, @Out ByteBuffer into, long size, long offset);

  long pwrite(int fd, @In ByteBuffer data, long size, long offset);

  long copy_file_range(int from, long[] fromOffset, int to, long[] toOffset, long size, int flags);

  int ftruncate(int fd, long size);

  int fallocate(int fd, int mode, long offset, long length);

  int fsync(int fd);

  int syncfs(int fd);

  int sync_file_range(int fd, long offset, long length, int flags);

  int mkdirat(int dir, @In byte[] name, int mode);

  long syscall(long number, long a, long b);

  long syscall(long number, long dir, @In byte[] name, long mode, long device);

  long syscall(long number, long fd, long command, long id, @Out byte[] result);

  long syscall(long number, long dir, @In byte[] name, long flags, long list, long size);

  int ioctl(int fd, long request, @Out int[] result);

  int symlinkat(@In byte[] target, int dir, @In byte[] name);

  int linkat(int fromDir, @In byte[] from, int toDir, @In byte[] to, int flags);

  int unlinkat(int dir, @In byte[] name, int flags);

  int renameat2(int fromDir, @In byte[] from, int toDir, @In byte[] to, int flags);

  long readlinkat(int dir, @In byte[] name, @Out byte[] target, long size);

  int chmod(@In byte[] path, int mode);

  int fchownat(int dir, @In byte[] name, int uid, int gid, int flags);

  int utimensat(int dir, @In byte[] name, @In long[] times, int flags);

  long getxattr(@In byte[] path, @In byte[] name, @Out byte[] value, long size);

  long listxattr(@In byte[] path, @Out byte[] names, long size);

  long llistxattr(@In byte[] path, @Out byte[] names, long size);

  int setxattr(@In byte[] path, @In byte[] name, @In byte[] value, long size, int flags);

  int removexattr(@In byte[] path, @In byte[] name);

  int fstatfs(int fd, @Out long[] result);

  int inotify_init1(int flags);

  int inotify_add_watch(int fd, @In byte[] path, int mask);

  int inotify_rm_watch(int fd, int watch);

  int fanotify_init(int flags, int openFlags);

  int fanotify_mark(int fd, int flags, long mask, int dir, @In byte[] path);

  int getpid();

  int poll(int[] fds, long count, int timeoutMillis);

  int umask(int mask);

  int unshare(int flags);

  int geteuid();

  int getegid();

  int setfsuid(int uid);

  int setfsgid(int gid);

  int prctl(int option, long a, long b, long c, long d);

  int capget(int[] header, @Out int[] data);

  int capset(int[] header, @In int[] data);
}
