package spacefs.cache;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.common.hash.BloomFilter;
import com.google.common.hash.Funnels;
import java.io.ByteArrayInputStream;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.SplittableRandom;
import org.junit.jupiter.api.Test;

class BloomDigestTest {
  @Test
  void errsAsThePaperSaysAndNeverMisses() {
    SplittableRandom random = new SplittableRandom(1);
    long[] ids = random.longs(65_536).toArray();
    long[] holdings = new long[ids.length];
    Arrays.setAll(holdings, i -> (i % 2 == 0 ? Holding.ORIGINAL : Holding.REPLICA).with(0));
    BloomDigest bloom = BloomDigest.decode(ByteBuffer.wrap(BloomDigest.of(ids, holdings).encode()));

    assertThat(bloom.sizeBytes()).isBetween(2 * ids.length, 2 * ids.length + 16);
    assertThat(Arrays.stream(ids).filter(id -> search(bloom, id) == Holding.NONE)).isEmpty();
    assertThat(Arrays.stream(ids))
        .allMatch(id -> bloom.claims(id) == (search(bloom, id) == Holding.ORIGINAL));
    long lookups = 1_000_000;
    long falseHits = random.longs(lookups).filter(id -> search(bloom, id) != Holding.NONE).count();
    // A lookup probes twice: for a replica and for an original.
    assertThat(falseHits / 2.0 / lookups).isBetween(0.00047 * 0.85, 0.00047 * 1.15);
  }

  @Test
  void isBitForBitGuavasFilter() throws IOException {
    SplittableRandom random = new SplittableRandom(2);
    for (int size : new int[] {1, 5, 300, 4096, 50_001}) {
      long[] ids = random.longs(size).toArray();
      long[] holdings =
          Arrays.stream(ids)
              .map(id -> (id < 0 ? Holding.ORIGINAL : Holding.REPLICA).with(0))
              .toArray();
      byte[] ours = BloomDigest.of(ids, holdings).encode();
      byte[] empty = Arrays.copyOf(Arrays.copyOf(ours, 6), ours.length);
      BloomFilter<Long> guavas =
          BloomFilter.readFrom(new ByteArrayInputStream(empty), Funnels.longFunnel());
      for (int i = 0; i < size; i++) {
        guavas.put(BloomDigest.item(ids[i], Holding.of(holdings[i])));
      }
      ByteArrayOutputStream theirs = new ByteArrayOutputStream();
      guavas.writeTo(theirs);
      assertThat(ours).isEqualTo(theirs.toByteArray());
    }
  }

  @Test
  void refusesWhatIsNotAFilter() {
    byte[] good = BloomDigest.of(new long[] {1}, new long[] {Holding.REPLICA.with(0)}).encode();
    for (int at = 0; at < 6; at++) {
      byte[] bad = good.clone();
      bad[at] ^= 0x40;
      assertThatThrownBy(() -> BloomDigest.decode(ByteBuffer.wrap(bad)))
          .isInstanceOf(IllegalArgumentException.class);
    }
    for (int length = 0; length < good.length; length++) {
      ByteBuffer cut = ByteBuffer.wrap(good, 0, length);
      assertThatThrownBy(() -> BloomDigest.decode(cut))
          .isInstanceOf(IllegalArgumentException.class);
    }
  }

  private static Holding search(BloomDigest bloom, long id) {
    return bloom.search(new BloomDigest.Probe(id));
  }
}
