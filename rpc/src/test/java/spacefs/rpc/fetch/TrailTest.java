package spacefs.rpc.fetch;

import static org.assertj.core.api.Assertions.assertThat;

import java.util.ArrayList;
import java.util.List;
import java.util.Random;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import spacefs.core.BlockKey;
import spacefs.core.FileId;
import spacefs.rpc.proto.BlockHeader;
import spacefs.rpc.wire.BlockWire;

class TrailTest {
  private static final int STEPS = 1024;
  private static final long NEWCOMER = 9;

  private final Trail trail = new Trail(STEPS);

  @Test
  void itGivesOneReadersNextStepsOrNothing() {
    Random random = new Random(1);
    List<Integer> readers = new ArrayList<>();
    for (int step = 0; step < 3 * STEPS + 100; step++) {
      readers.add(random.nextInt(4));
      trail.add(readers.get(step), key(step));
    }
    int remembered = 0;
    for (int step = 0; step < readers.size(); step++) {
      int reader = readers.get(step);
      List<BlockKey> found = trail.after(key(step), NEWCOMER);
      assertThat(trail.after(key(step), reader)).as("its own trail").isEmpty();
      if (!found.isEmpty()) {
        remembered++;
        assertThat(step).isGreaterThanOrEqualTo(readers.size() - STEPS);
        assertThat(found)
            .isEqualTo(
                Stream.iterate(step + 1, next -> next < readers.size(), next -> next + 1)
                    .filter(next -> readers.get(next) == reader)
                    .limit(BlockWire.MAX_TRAIL_KEYS)
                    .map(TrailTest::key)
                    .toList());
      }
    }
    assertThat(remembered).isGreaterThan(STEPS * 8 / 10);
  }

  @Test
  void repeatedReadsAndOtherExportsAreLeftOut() {
    BlockKey foreign = new BlockKey(2, new FileId(5, 0), 1, 0);
    Stream.of(key(0), key(1), key(1), foreign, key(2), key(1)).forEach(key -> trail.add(1, key));
    assertThat(trail.after(key(0), NEWCOMER)).containsExactly(key(1), key(2));
  }

  @Test
  void aTrailThatIsMalformedOrLeavesItsExportIsIgnored() {
    List<Long> words = BlockWire.encode(List.of(key(1)));
    assertThat(decode(words)).containsExactly(key(1));
    assertThat(decode(words.subList(0, 4))).isEmpty();
    assertThat(decode(BlockWire.encode(List.of(new BlockKey(2, new FileId(1, 0), 1, 0)))))
        .isEmpty();
  }

  private static List<BlockKey> decode(List<Long> words) {
    return BlockWire.decodeTrail(key(0), BlockHeader.newBuilder().addAllTrail(words).build());
  }

  private static BlockKey key(int file) {
    return new BlockKey(1, new FileId(file, 0), 1, 0);
  }
}
