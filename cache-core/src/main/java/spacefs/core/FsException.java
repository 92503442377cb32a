package spacefs.core;

import static java.util.Objects.requireNonNull;

import org.jspecify.annotations.Nullable;

/** An expected failure of a filesystem call. It becomes an errno at the kernel's edge. */
public final class FsException extends RuntimeException {
  private static final long serialVersionUID = 1L;

  private final int errno;

  public FsException(int errno) {
    this(errno, Errno.describe(errno), null);
  }

  public FsException(int errno, String message) {
    this(errno, message, null);
  }

  public FsException(int errno, String message, @Nullable Throwable cause) {
    // No stack trace: ENOENT is an everyday answer.
    super(message, cause, false, false);
    this.errno = errno;
  }

  public int errno() {
    return errno;
  }

  @Override
  public String getMessage() {
    return requireNonNull(super.getMessage());
  }
}
