package spacefs.cache;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.collect.HashMultiset;
import com.google.common.collect.Multiset;
import java.time.Duration;
import java.util.OptionalLong;
import java.util.stream.LongStream;
import org.junit.jupiter.api.Test;

class HintTableTest {
  private final HintTable hints = new HintTable(100);

  @Test
  void nodesThatAskInBatchesSendEachBlockOnceAtMost() {
    Multiset<Long> sent = HashMultiset.create();
    for (long first = 0; first < 1000; first += 10) {
      for (long node = 1; node <= 16; node++) {
        for (long block = first; block < first + 10; block++) {
          sent.add(ask(block, node, 0).orElse(0));
        }
      }
    }
    assertThat(sent.count(0L)).as("from the server").isEqualTo(1000);
    assertThat(sent.entrySet()).allMatch(node -> node.getCount() <= 1000);
  }

  @Test
  void aNodeIsNotSentToItself() {
    assertThat(ask(7, 1, 0)).isEmpty();
    assertThat(ask(7, 1, 0)).isEmpty();
    assertThat(ask(7, 2, 0)).hasValue(1);
  }

  @Test
  void hintsEndWithTheirNodeTheirTimeOrTheTablesRoom() {
    LongStream.range(0, 1001).forEach(block -> assertThat(ask(block, 1, 0)).isEmpty());
    assertThat(ask(0, 2, 0)).isEmpty();
    assertThat(ask(1000, 2, 0)).hasValue(1);
    hints.nodeLeft(1);
    assertThat(ask(999, 2, 0)).isEmpty();
    assertThat(ask(999, 3, 1000)).isEmpty();
  }

  @Test
  void nearlyAllOfAFullTableIsRemembered() {
    HintTable table = new HintTable(8192);
    Duration life = Duration.ofSeconds(1);
    LongStream.range(0, 8192).forEach(block -> table.ask(block, 1, 0, life, 0));

    assertThat(
            LongStream.range(0, 8192)
                .filter(n -> table.ask(8191 - n, 2, 0, life, 0) != null)
                .count())
        .isGreaterThan(8192 * 95 / 100);
  }

  private OptionalLong ask(long block, long node, long nowNanos) {
    HintTable.Hint hint = hints.ask(block, node, 0, Duration.ofNanos(1000), nowNanos);
    return hint == null ? OptionalLong.empty() : OptionalLong.of(hint.node());
  }
}
