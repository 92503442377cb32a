package spacefs.cache;

import static com.google.common.base.Preconditions.checkArgument;

import java.nio.ByteBuffer;
import org.jspecify.annotations.Nullable;

/**
 * A Bloom filter over each block's id and originality (SPACE, section 4.6), with 16 bits a block
 * and 10 hashes. Immutable.
 *
 * <p>It is bit for bit a Guava filter, whose stable serial form is the wire format. The bits are
 * placed here, because a lookup tries every peer's filter and should hash only once, and because a
 * churning cache builds a filter for every few hundred misses.
 */
public final class BloomDigest {
  public static final int MAX_BYTES = 8 << 20;
  static final int BITS_PER_BLOCK = 16;
  static final int HASHES = 10;

  /** These are tested together, with no branch; 19 probes in 20 end there. */
  private static final int FIRST_HASHES = 4;

  private static final byte MURMUR128_MITZ_64 = 1;
  private static final int HEADER_BYTES = 6;

  /** A block being looked up. It is hashed once, and placed once for each run of equal filters. */
  static final class Probe {
    final long id;
    final int sieveHash;

    private final int[] firstBits = new int[2 * FIRST_HASHES];
    private @Nullable Hashes replica;
    private @Nullable Hashes original;
    private int placedForWords;

    Probe(long id) {
      this.id = id;
      sieveHash = Sieve.hash(id);
    }

    private void placeIn(BloomDigest filter) {
      placedForWords = filter.words.length;
      for (int form = 0; form < 2; form++) {
        Hashes hashes = hashes(form);
        for (int i = 0; i < FIRST_HASHES; i++) {
          firstBits[form * FIRST_HASHES + i] = filter.bit(hashes, i);
        }
      }
    }

    private Hashes hashes(int form) {
      if (replica == null || original == null) {
        replica = Hashes.of(item(id, Holding.REPLICA));
        original = Hashes.of(item(id, Holding.ORIGINAL));
      }
      return form == 0 ? replica : original;
    }
  }

  /** The halves of MurmurHash3 (x64, 128 bits, seed 0) over the eight bytes of one item. */
  private record Hashes(long first, long step) {
    static Hashes of(long item) {
      long mixed = Long.rotateLeft(item * 0x87c37b91114253d5L, 31) * 0x4cf5ad432745937fL;
      long low = (mixed ^ Long.BYTES) + Long.BYTES;
      long high = avalanche(low + Long.BYTES);
      long first = avalanche(low) + high;
      return new Hashes(first, first + high);
    }

    private static long avalanche(long value) {
      long z = (value ^ (value >>> 33)) * 0xff51afd7ed558ccdL;
      z = (z ^ (z >>> 33)) * 0xc4ceb9fe1a85ec53L;
      return z ^ (z >>> 33);
    }
  }

  private final long[] words;

  /** 2 to the power 64 over the number of bits, with which a remainder needs no division. */
  private final long reciprocal;

  private BloomDigest(long[] words) {
    this.words = words;
    reciprocal = Long.divideUnsigned(-1L, (long) words.length * Long.SIZE);
  }

  static BloomDigest of(long[] ids, long[] holdings) {
    int needed = Math.max(1, (ids.length * BITS_PER_BLOCK + Long.SIZE - 1) / Long.SIZE);
    // Rounded up by a sixteenth at most, so that peers with like caches have filters of one size.
    int step = Math.max(1, Integer.highestOneBit(needed) / 16);
    int words = Math.min(MAX_BYTES / Long.BYTES, (needed + step - 1) / step * step);
    BloomDigest filter = new BloomDigest(new long[words]);
    for (int i = 0; i < ids.length; i++) {
      Hashes hashes = Hashes.of(item(ids[i], Holding.of(holdings[i])));
      for (int nth = 0; nth < HASHES; nth++) {
        int bit = filter.bit(hashes, nth);
        filter.words[bit >>> 6] |= 1L << bit;
      }
    }
    return filter;
  }

  /**
   * The inverse of {@link #encode}.
   *
   * @throws IllegalArgumentException if the bytes are anything else
   */
  public static BloomDigest decode(ByteBuffer bytes) {
    int bodyBytes = bytes.remaining() - HEADER_BYTES;
    checkArgument(bodyBytes > 0 && bodyBytes <= MAX_BYTES, "a Bloom filter of a wrong size");
    checkArgument(
        bytes.get() == MURMUR128_MITZ_64
            && bytes.get() == HASHES
            && (long) bytes.getInt() * Long.BYTES == bodyBytes,
        "a Bloom filter of an unknown form");
    long[] words = new long[bodyBytes / Long.BYTES];
    bytes.asLongBuffer().get(words);
    return new BloomDigest(words);
  }

  public byte[] encode() {
    ByteBuffer bytes = ByteBuffer.allocate(sizeBytes());
    bytes.put(MURMUR128_MITZ_64).put((byte) HASHES).putInt(words.length).asLongBuffer().put(words);
    return bytes.array();
  }

  int sizeBytes() {
    return HEADER_BYTES + words.length * Long.BYTES;
  }

  Holding search(Probe probe) {
    if (probe.placedForWords != words.length) {
      probe.placeIn(this);
    }
    return contains(probe, 0)
        ? Holding.REPLICA
        : contains(probe, 1) ? Holding.ORIGINAL : Holding.NONE;
  }

  /** Whether a {@link #search} would find an original. Most blocks fail at the first bits. */
  boolean claims(long id) {
    Hashes hashes = Hashes.of(item(id, Holding.ORIGINAL));
    long all = 1;
    for (int i = 0; i < FIRST_HASHES; i++) {
      int bit = bit(hashes, i);
      all &= words[bit >>> 6] >>> bit;
    }
    return all != 0 && search(new Probe(id)) == Holding.ORIGINAL;
  }

  private boolean contains(Probe probe, int form) {
    long all = 1;
    for (int i = 0; i < FIRST_HASHES; i++) {
      int bit = probe.firstBits[form * FIRST_HASHES + i];
      all &= words[bit >>> 6] >>> bit;
    }
    for (int i = FIRST_HASHES; i < HASHES && all != 0; i++) {
      int bit = bit(probe.hashes(form), i);
      all &= words[bit >>> 6] >>> bit;
    }
    return all != 0;
  }

  private int bit(Hashes hashes, int nth) {
    long bits = (long) words.length * Long.SIZE;
    long hash = (hashes.first + nth * hashes.step) & Long.MAX_VALUE;
    // The quotient is right or one too small.
    long rest = hash - Math.multiplyHigh(hash, reciprocal) * bits - bits;
    return (int) (rest + (bits & (rest >> 63)));
  }

  static long item(long id, Holding holding) {
    return holding == Holding.ORIGINAL ? ~BlockIds.mix(id) : BlockIds.mix(id);
  }
}
