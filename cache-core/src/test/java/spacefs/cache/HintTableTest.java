package spacefs.cache;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.collect.HashMultiset;
import com.google.common.collect.Multiset;
import java.time.Duration;
import java.util.stream.LongStream;
import org.junit.jupiter.api.Test;

class HintTableTest {
  private final HintTable hints = new HintTable(100, Duration.ofNanos(1000));

  @Test
  void nodesThatStartTogetherShareTheSending() {
    Multiset<Long> sent = HashMultiset.create();
    for (long block = 0; block < 1000; block++) {
      for (long node = 1; node <= 16; node++) {
        sent.add(hints.ask(block, node, true, 0).orElse(0));
      }
    }
    assertThat(sent.count(0L)).as("from the server").isEqualTo(1000);
    assertThat(sent.entrySet()).allMatch(node -> node.getCount() <= 1050);
  }

  @Test
  void aNodeIsNeverSentToOneThatMayBeWaitingForIt() {
    assertThat(hints.ask(7, 1, true, 0)).isEmpty();
    assertThat(hints.ask(7, 2, true, 0)).hasValue(1);
    assertThat(hints.ask(7, 1, true, 0)).isEmpty();
  }

  @Test
  void hintsEndWithTheirNodeTheirTimeOrTheTablesRoom() {
    LongStream.range(0, 101).forEach(block -> hints.ask(block, 1, true, 0));
    assertThat(hints.ask(0, 2, true, 0)).isEmpty();
    assertThat(hints.ask(100, 2, true, 0)).hasValue(1);
    hints.nodeLeft(1);
    assertThat(hints.ask(99, 2, true, 0)).isEmpty();
    assertThat(hints.ask(99, 3, true, 1000)).isEmpty();
  }
}
