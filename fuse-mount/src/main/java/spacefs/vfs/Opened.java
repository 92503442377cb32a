package spacefs.vfs;

/**
 * An open file.
 *
 * @param direct reads and writes must bypass the page cache; otherwise cached pages are still good
 * @param needsFlush whether {@link FileSystem#flush} has anything to do for this handle
 */
public record Opened(long handle, boolean direct, boolean needsFlush) {}
