package spacefs.cli.cache;

/** A fault of a command line that its parser cannot see. It has the same exit status. */
public final class UsageError extends RuntimeException {
  private static final long serialVersionUID = 1L;

  UsageError(String message) {
    super(message);
  }
}
