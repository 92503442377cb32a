package spacefs.cache;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.hash.BloomFilter;
import com.google.common.hash.Funnel;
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

  private static final byte MURMUR128_MITZ_64 = 1;
  private static final int HEADER_BYTES = 6;
  private static final Funnel<Long> FUNNEL = (item, sink) -> sink.putLong(item);

  /** One block's hashes, as a replica and as an original. */
  record Probe(long replica1, long replica2, long original1, long original2) {
    static Probe of(long id) {
      ByteBuffer replica = hash(item(id, Holding.REPLICA));
      ByteBuffer original = hash(item(id, Holding.ORIGINAL));
      return new Probe(
          replica.getLong(0), replica.getLong(8), original.getLong(0), original.getLong(8));
    }

    private static ByteBuffer hash(long item) {
      byte[] hash = Hashing.murmur3_128().hashLong(item).asBytes();
      return ByteBuffer.wrap(hash).order(ByteOrder.LITTLE_ENDIAN);
    }
  }

  private final long[] words;

  private BloomDigest(long[] words) {
    this.words = words;
  }

  static BloomDigest of(long[] ids, long[] holdings) {
    int words = Math.min(MAX_BYTES / Long.BYTES, ids.length / (Long.SIZE / BITS_PER_BLOCK) + 1);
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
    if (contains(probe.replica1, probe.replica2)) {
      return Holding.REPLICA;
    }
    return contains(probe.original1, probe.original2) ? Holding.ORIGINAL : Holding.NONE;
  }

  private boolean contains(long first, long step) {
    long bits = (long) words.length * Long.SIZE;
    long hash = first;
    for (int i = 0; i < HASHES; i++, hash += step) {
      long bit = (hash & Long.MAX_VALUE) % bits;
      if ((words[(int) (bit >>> 6)] & (1L << bit)) == 0) {
        return false;
      }
    }
    return true;
  }

  private static long item(long id, Holding holding) {
    return holding == Holding.ORIGINAL ? ~BlockIds.mix(id) : BlockIds.mix(id);
  }
}
