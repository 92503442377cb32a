package spacefs.core;

import org.jspecify.annotations.Nullable;

/**
 * Names a file for as long as it exists, whatever its paths. The generation tells apart files that
 * had the same inode number at different times.
 */
public record FileId(long inode, long generation) {
  @Override
  public String toString() {
    return Long.toUnsignedString(inode) + "." + Long.toHexString(generation);
  }

  @Override
  public boolean equals(@Nullable Object other) {
    return other instanceof FileId id && inode == id.inode && generation == id.generation;
  }

  @Override
  public int hashCode() {
    return 31 * Long.hashCode(inode) + Long.hashCode(generation);
  }
}
