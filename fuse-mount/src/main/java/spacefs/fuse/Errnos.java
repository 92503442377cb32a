package spacefs.fuse;

import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import spacefs.core.Errno;
import spacefs.core.FsException;

/** Where a failed call becomes an errno. */
public final class Errnos {
  private static final Logger log = LoggerFactory.getLogger(Errnos.class);

  /** The kernel keeps larger numbers for itself and rejects a reply that has one. */
  private static final int MAX_ERRNO = 511;

  private Errnos() {}

  /** Returns a positive errno. Anything unexpected is logged and is {@code EIO}. */
  public static int of(Throwable failure) {
    if (failure instanceof FsException e && e.errno() > 0 && e.errno() <= MAX_ERRNO) {
      // After ENOSYS the kernel would never make the call again, and fake its success.
      return e.errno() == Errno.ENOSYS ? Errno.EOPNOTSUPP : e.errno();
    }
    log.error("A filesystem call failed unexpectedly", failure);
    return Errno.EIO;
  }
}
