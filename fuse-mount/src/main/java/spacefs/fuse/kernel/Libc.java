package spacefs.fuse.kernel;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import jnr.ffi.LastError;
import jnr.ffi.LibraryLoader;
import jnr.ffi.annotations.In;
import jnr.ffi.annotations.Out;

/** The C calls that the binding makes. A {@code long} may be an address: Linux on 64 bits only. */
public interface Libc {
  Libc C = LibraryLoader.create(Libc.class).failImmediately().load("c");

  static int errno() {
    return LastError.getLastError(jnr.ffi.Runtime.getSystemRuntime());
  }

  long read(int fd, long buffer, long count);

  long write(int fd, long buffer, long count);

  long write(int fd, @In byte[] buffer, long count);

  @CanIgnoreReturnValue
  long writev(int fd, @In long[] vectors, int count);

  @CanIgnoreReturnValue
  int close(int fd);

  int getpagesize();

  @CanIgnoreReturnValue
  int statx(int directory, @In byte[] path, int flags, int mask, @Out byte[] result);

  int poll(long fds, long count, int timeoutMillis);

  @CanIgnoreReturnValue
  int sched_yield();

  int socketpair(int domain, int type, int protocol, @Out int[] fds);

  long recvmsg(int fd, long message, int flags);

  @CanIgnoreReturnValue
  int posix_spawn_file_actions_init(long actions);

  @CanIgnoreReturnValue
  int posix_spawn_file_actions_adddup2(long actions, int fd, int newFd);

  @CanIgnoreReturnValue
  int posix_spawn_file_actions_destroy(long actions);

  int posix_spawn(
      @Out int[] pid, long path, long actions, long attributes, @In long[] argv, @In long[] envp);

  @CanIgnoreReturnValue
  int waitpid(int pid, long status, int options);
}
