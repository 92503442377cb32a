package spacefs.prefetch;

/** Watches one node's reads and names the blocks that it expects next. */
public interface Prefetcher {
  /** Starts fetches for the file that is being read. */
  interface Sink {
    /**
     * Asks for {@code count} blocks, all within the file. Returns how many of them, from the first,
     * are now cached or on their way; the budget may stop it short.
     *
     * @param agedOut runs for each of them that waits too long to be read
     */
    int fetch(long firstBlock, int count, Runnable agedOut);
  }

  /** A program reads {@code length} bytes, at least one, all within the file. */
  void onRead(long file, long fileBytes, long offset, int length, Sink sink);
}
