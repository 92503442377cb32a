package spacefs.vfs;

/** What {@code statfs} reports. */
public record Space(
    int blockBytes,
    long blocks,
    long freeBlocks,
    long availableBlocks,
    long files,
    long freeFiles) {}
