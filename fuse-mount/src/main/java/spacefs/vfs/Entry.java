package spacefs.vfs;

import org.jspecify.annotations.Nullable;

/**
 * What a name stands for; the kernel may keep the answer for {@code validNanos}. A missing name has
 * inode 0 and no attributes. Any other entry adds one to its inode's lookup count, which {@link
 * FileSystem#forget} gives back.
 */
public record Entry(long inode, @Nullable Stat stat, long validNanos) {}
