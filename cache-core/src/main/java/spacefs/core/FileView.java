package spacefs.core;

/** The clean contents of a file at one moment: all that is needed to name its blocks. */
public record FileView(long export, FileId file, long sizeBytes, BlockVersions versions) {
  public BlockKey key(long index) {
    return new BlockKey(export, file, versions.versionOf(index), index);
  }

  public long blockCount() {
    return BlockKey.countFor(sizeBytes);
  }
}
