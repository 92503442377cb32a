package spacefs.vfs;

/**
 * An fcntl lock on bytes {@code [start, end]}, or an flock lock. The last byte of a lock that runs
 * to the end of the file is {@code Long.MAX_VALUE}.
 */
public record FileLock(long owner, Type type, long start, long end, int pid, boolean flock) {
  /** What a lock allows; {@code UNLOCK} also stands for "nothing is in the way". */
  public enum Type {
    READ,
    WRITE,
    UNLOCK
  }
}
