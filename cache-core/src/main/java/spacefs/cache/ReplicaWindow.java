package spacefs.cache;

/**
 * How much of a cache originals leave to replicas. Every byte of it is a byte less of distinct data
 * in the pool, which pays only if replicas are used again: by a program that reads a block in
 * parts, or by peers that follow this node through a file. So the window starts at its widest, and
 * closes while fewer than one replica in nine is.
 */
final class ReplicaWindow {
  private static final int UNUSED_PER_REUSE = 8;

  /** A few readers can be partway through a block each. */
  private static final long NARROWEST_BYTES = 1 << 20;

  private long widestBytes;
  private long bytes;

  ReplicaWindow(long widestBytes) {
    resize(widestBytes);
  }

  void resize(long widestBytes) {
    this.widestBytes = widestBytes;
    bytes = widestBytes;
  }

  long bytes() {
    return bytes;
  }

  /** A replica was used again, or was missed soon after it had gone. */
  void reused(int blockBytes) {
    bytes = Math.min(widestBytes, bytes + blockBytes);
  }

  /** A replica was evicted without having been used again. */
  void unused(int blockBytes) {
    long narrowest = Math.min(widestBytes, Math.max(NARROWEST_BYTES, widestBytes / 4));
    bytes = Math.max(narrowest, bytes - blockBytes / UNUSED_PER_REUSE);
  }
}
