package spacefs.sim;

import org.jspecify.annotations.Nullable;

/** The caches of all nodes, and how they find and keep blocks. */
interface Scheme {
  /** Returns the node's copy, without counting that as a use. */
  @Nullable Copy peek(int node, long id);

  /** A program reads {@code bytes} of the block. Returns the node's copy, if it has one. */
  @Nullable Copy read(int node, long id, int bytes);

  /** Brings in a block that the node lacks. */
  Copy fetch(int node, long id, int bytes);

  /** Keeps a block that the node has written. */
  void written(int node, Copy copy);

  /** Whether the node knows of a peer that has the block. */
  default boolean isListed(int node, long id) {
    return false;
  }

  /** Runs whatever falls due up to that time. */
  default void advanceTo(long nanos) {}

  /**
   * Returns whether a block may be fetched ahead. If so, it is, and {@link #prefetched} follows.
   */
  default boolean mayPrefetch(int node, long id, int bytes, Runnable agedOut) {
    return true;
  }

  default void prefetched(int node, Copy copy, Runnable agedOut) {
    copy.agedOut = agedOut;
  }

  /** The memory that all nodes spend on their peers' digests. */
  default long digestMemoryBytes() {
    return 0;
  }
}
