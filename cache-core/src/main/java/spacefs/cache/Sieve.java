package spacefs.cache;

/**
 * Says of most absent ids that they are absent, from a table small enough to stay in the
 * processor's cache. It stands before maps that are probed for every peer and seldom hit. Ids that
 * have left still pass, until the sieve is rebuilt.
 */
final class Sieve {
  private static final int BITS_PER_ID = 16;

  private long[] words = new long[1];
  private int added;

  static int hash(long id) {
    return (int) BlockIds.mix(id);
  }

  boolean mayHold(int hash) {
    long bits = bitsOf(hash);
    return (words[hash & (words.length - 1)] & bits) == bits;
  }

  /** Adds an id that has just been put in {@code map}, whose keys are all that must pass. */
  void add(long id, LongMap map) {
    if (++added <= words.length * (Long.SIZE / BITS_PER_ID)) {
      set(id);
    } else {
      clear(map.size() + map.size() / 2);
      added = map.size();
      for (long key : map.keys()) {
        set(key);
      }
    }
  }

  /** Empties the sieve, and sizes it for that many ids. */
  void clear(int expected) {
    words = new long[2 * Integer.highestOneBit(Math.max(1, expected / (Long.SIZE / BITS_PER_ID)))];
    added = 0;
  }

  private void set(long id) {
    int hash = hash(id);
    words[hash & (words.length - 1)] |= bitsOf(hash);
  }

  private static long bitsOf(int hash) {
    return 1L << (hash >>> 26) | 1L << (hash >>> 20);
  }
}
