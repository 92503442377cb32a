package spacefs.core;

/**
 * Names a file for as long as it exists, whatever its paths. The generation tells apart files that
 * had the same inode number at different times.
 */
public record FileId(long inode, long generation) {
  @Override
  public String toString() {
    return Long.toUnsignedString(inode) + "." + Long.toHexString(generation);
  }
}
