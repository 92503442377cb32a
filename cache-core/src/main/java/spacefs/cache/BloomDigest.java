package spacefs.cache;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.hash.BloomFilter;
import com.google.common.hash.Funnel;
import com.google.common.hash.Funnels;
import com.google.common.hash.Hashing;
import java.io.ByteArrayInputStream;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;

/**
 * A Bloom filter over each block's id and originality (SPACE, section 4.6), with 16 bits a block
 * and 10 hashes. Immutable.
 *
 * <p>Guava builds it, and its stable serial form is the wire format. Probing is done here, because
 * a lookup tries every peer's filter and should hash only once.
 */
public final class BloomDigest {
  public static final int MAX_BYTES = 8 << 20;
  static final int BITS_PER_BLOCK = 16;
  static final int HASHES = 10;

  /** These are tested together, with no branch; 19 probes in 20 end there. */
  private static final int FIRST_HASHES = 4;

  private static final byte MURMUR128_MITZ_64 = 1;
  private static final int HEADER_BYTES = 6;
  private static final Funnel<Long> FUNNEL = Funnels.longFunnel();

  /** A block being looked up. It is hashed once, and placed once for each run of equal filters. */
  static final class Probe {
    final long id;

    /** Two hashes for the block as a replica, and two as an original. */
    private final long[] hashes = new long[4];

    private final int[] firstBits = new int[2 * FIRST_HASHES];
    private int placedForWords;

    Probe(long id) {
      this.id = id;
    }

    private void placeIn(int words) {
      if (placedForWords == 0) {
        hash(Holding.REPLICA, 0);
        hash(Holding.ORIGINAL, 1);
      }
      placedForWords = words;
      for (int i = 0; i < firstBits.length; i++) {
        firstBits[i] = bit(i / FIRST_HASHES, i % FIRST_HASHES);
      }
    }

    private int bit(int form, int nth) {
      long hash = hashes[2 * form] + nth * hashes[2 * form + 1];
      return (int) ((hash & Long.MAX_VALUE) % ((long) placedForWords * Long.SIZE));
    }

    private void hash(Holding holding, int form) {
      byte[] hash = Hashing.murmur3_128().hashLong(item(id, holding)).asBytes();
      ByteBuffer halves = ByteBuffer.wrap(hash).order(ByteOrder.LITTLE_ENDIAN);
      hashes[2 * form] = halves.getLong(0);
      hashes[2 * form + 1] = halves.getLong(Long.BYTES);
    }
  }

  private final long[] words;

  private BloomDigest(long[] words) {
    this.words = words;
  }

  static BloomDigest of(long[] ids, long[] holdings) {
    int needed = Math.max(1, (ids.length * BITS_PER_BLOCK + Long.SIZE - 1) / Long.SIZE);
    // Rounded up by a sixteenth at most, so that peers with like caches have filters of one size.
    int step = Math.max(1, Integer.highestOneBit(needed) / 16);
    int words = Math.min(MAX_BYTES / Long.BYTES, (needed + step - 1) / step * step);
    try {
      // Reading an empty filter is the one way to choose both its size and its number of hashes.
      byte[] empty = new BloomDigest(new long[words]).encode();
      BloomFilter<Long> filter = BloomFilter.readFrom(new ByteArrayInputStream(empty), FUNNEL);
      for (int i = 0; i < ids.length; i++) {
        filter.put(item(ids[i], Holding.of(holdings[i])));
      }
      ByteArrayOutputStream out = new ByteArrayOutputStream(empty.length);
      filter.writeTo(out);
      return decode(ByteBuffer.wrap(out.toByteArray()));
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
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
      probe.placeIn(words.length);
    }
    return contains(probe, 0)
        ? Holding.REPLICA
        : contains(probe, 1) ? Holding.ORIGINAL : Holding.NONE;
  }

  private boolean contains(Probe probe, int form) {
    long all = 1;
    for (int i = 0; i < FIRST_HASHES; i++) {
      int bit = probe.firstBits[form * FIRST_HASHES + i];
      all &= words[bit >>> 6] >>> bit;
    }
    for (int i = FIRST_HASHES; i < HASHES && all != 0; i++) {
      int bit = probe.bit(form, i);
      all &= words[bit >>> 6] >>> bit;
    }
    return all != 0;
  }

  private static long item(long id, Holding holding) {
    return holding == Holding.ORIGINAL ? ~BlockIds.mix(id) : BlockIds.mix(id);
  }
}
