package spacefs.vfs;

/**
 * An open file.
 *
 * @param direct reads and writes must bypass the page cache; otherwise cached pages are still good
 */
public record Opened(long handle, boolean direct) {}
