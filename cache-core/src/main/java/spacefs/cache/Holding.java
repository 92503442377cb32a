package spacefs.cache;

/** What a node says about one block. A digest packs it with the block's age into a long. */
enum Holding {
  NONE,
  REPLICA,
  ORIGINAL;

  /** Never returns 0. */
  long with(long ticks) {
    return ticks << 2 | (this == NONE ? 1 : this == REPLICA ? 2 : 3);
  }

  static Holding of(long packed) {
    return (packed & 2) == 0 ? NONE : (packed & 1) == 0 ? REPLICA : ORIGINAL;
  }

  static long ticksOf(long packed) {
    return packed >> 2;
  }
}
