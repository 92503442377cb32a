package spacefs.node.inode;

import spacefs.log.LogDisk;

/** The parts of this package, as the packages above it use them. */
public record FileTables(
    InodeTable inodes,
    ListedFiles listed,
    PendingChanges changes,
    OpenHandles handles,
    DirtyFiles dirty,
    ExportRoom room,
    LogDisk log) {}
