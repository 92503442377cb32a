package spacefs.cache;

import java.util.Arrays;

/**
 * Says of most absent ids that they are absent, from a table small enough to stay in the
 * processor's cache. It stands before maps that are probed for every peer and seldom hit. Ids that
 * have left still pass, until the sieve is rebuilt.
 */
final class Sieve {
  private static final int IDS_PER_WORD = 4;

  private long[] words = new long[1];
  private int added;

  static int hash(long id) {
    return (int) ((id * 0xbf58476d1ce4e5b9L) >>> Integer.SIZE);
  }

  boolean mayHold(int hash) {
    long bits = bitsOf(hash);
    return (words[hash & (words.length - 1)] & bits) == bits;
  }

  /** Returns false if the sieve is too full for that, and must be refilled. */
  boolean add(long id) {
    set(id);
    return ++added <= words.length * IDS_PER_WORD;
  }

  /** Lets only these ids pass, and leaves room for more. */
  void refill(long[] ids) {
    clear(ids.length + ids.length / 2);
    added = ids.length;
    for (long id : ids) {
      set(id);
    }
  }

  /** Empties the sieve, and sizes it for that many ids. */
  void clear(int expected) {
    int length = 2 * Integer.highestOneBit(Math.max(1, expected / IDS_PER_WORD));
    if (length == words.length) {
      Arrays.fill(words, 0);
    } else {
      words = new long[length];
    }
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
