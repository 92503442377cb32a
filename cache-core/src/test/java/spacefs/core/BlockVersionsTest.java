package spacefs.core;

import static org.assertj.core.api.Assertions.assertThat;

import java.util.Random;
import java.util.stream.LongStream;
import org.junit.jupiter.api.Test;

class BlockVersionsTest {
  @Test
  void aWriteLeavesOtherBlocksAlone() {
    BlockVersions versions = BlockVersions.all(1).with(3, 5, 2).with(4, Long.MAX_VALUE, 3);

    assertThat(LongStream.of(0, 2, 3, 4, 1L << 40).map(versions::versionOf))
        .containsExactly(1L, 1L, 2L, 3L, 3L);
    assertThat(BlockVersions.decode(versions.encode()).encode()).isEqualTo(versions.encode());
  }

  @Test
  void noBlockEverReturnsToAnOldVersionHoweverManyRunsThereAre() {
    Random random = new Random(1);
    BlockVersions versions = BlockVersions.all(1);
    for (long version = 2; version < 1500; version++) {
      long first = random.nextInt(4000);
      long end = first + 1 + random.nextInt(3);
      BlockVersions next = versions.with(first, end, version);
      for (long block = 0; block < 4010; block++) {
        boolean written = block >= first && block < end;
        if (next.versionOf(block) != version
            && (written || next.versionOf(block) != versions.versionOf(block))) {
          throw new AssertionError("block " + block + " at version " + version);
        }
      }
      versions = next;
    }
    assertThat(versions.encode()).hasSize(2 * BlockVersions.MAX_RUNS);
  }
}
