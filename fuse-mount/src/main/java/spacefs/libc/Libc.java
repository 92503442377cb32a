package spacefs.libc;

import jnr.ffi.LastError;
import jnr.ffi.LibraryLoader;
import jnr.ffi.Pointer;
import jnr.ffi.annotations.In;
import jnr.ffi.annotations.Out;
import jnr.ffi.annotations.Variadic;
import org.jspecify.annotations.Nullable;

/** libc under its own names. A {@code long} may be an address: Linux on 64 bits only. */
public interface Libc {
  Libc C = LibraryLoader.create(Libc.class).failImmediately().load("c");

  int AF_UNIX = 1;

  static int errno() {
    return LastError.getLastError(jnr.ffi.Runtime.getSystemRuntime());
  }

  long read(int fd, long buffer, long count);

  long write(int fd, long buffer, long count);

  long write(int fd, @In byte[] buffer, long count);

  long writev(int fd, @In long[] vectors, int count);

  int close(int fd);

  @Variadic(fixedCount = 2)
  int fcntl(int fd, int command, int flags);

  int getpagesize();

  /** The pointer keeps jnr-ffi from using its x86 stubs, which garble a sixth argument. */
  long mmap(@Nullable Pointer address, long length, int protection, int flags, int fd, long offset);

  int munmap(long address, long length);

  int madvise(long address, long length, int advice);

  int statx(int directory, @In byte[] path, int flags, int mask, @Out byte[] result);

  int poll(long fds, long count, int timeoutMillis);

  int sched_yield();

  int socket(int domain, int type, int protocol);

  int connect(int fd, @In byte[] address, int length);

  int getsockopt(int fd, int level, int name, int[] value, int[] length);

  int socketpair(int domain, int type, int protocol, @Out int[] fds);

  long recvmsg(int fd, long message, int flags);

  int posix_spawn_file_actions_init(long actions);

  int posix_spawn_file_actions_adddup2(long actions, int fd, int newFd);

  int posix_spawn_file_actions_destroy(long actions);

  int posix_spawn(
      @Out int[] pid, long path, long actions, long attributes, @In long[] argv, @In long[] envp);

  int waitpid(int pid, long status, int options);

  int execvp(Pointer file, Pointer arguments);

  int setenv(String name, String value, int overwrite);

  int unsetenv(String name);

  int sigprocmask(int how, @In byte[] signals, long previous);
}
