package spacefs.tests.cache;

import static org.assertj.core.api.Assertions.assertThat;
import static spacefs.tests.cache.Reading.MIB;
import static spacefs.tests.cache.Reading.figure;

import com.google.common.collect.Lists;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/**
 * Four real mounts of 32 MiB each, and more data than that. Each test inherits the caches of the
 * last.
 */
class SmallCachesTest extends FourNodes {
  SmallCachesTest() {
    super("32M");
  }

  @Test
  void idlePeersHoldWhatOneNodeCannot() {
    List<String> names = reading.create("twice", 4, 16 * MIB);
    reading.read(nodes.get(0), names);

    double share = reading.read(nodes.get(0), names) / (64.0 * MIB);

    assertThat(figure("twice one cache, share from the server", share)).isLessThan(0.15);
  }

  @ParameterizedTest
  @CsvSource({"1, false, 12", "1, true, 768", "4, false, 12", "4, true, 1536"})
  void laterEpochsOverMoreThanThePoolMostlyHit(int readers, boolean shuffle, int files) {
    String folder = "epochs-%d-readers-%s".formatted(readers, shuffle ? "shuffled" : "in-order");
    List<String> names = reading.create(folder, files, 192 * MIB / files);

    double missed = 0;
    for (int epoch = 0; epoch < 3; epoch++) {
      List<String> order = shuffle ? Reading.shuffled(names, epoch) : names;
      long sent =
          reading.together(nodes.subList(0, readers), Lists.partition(order, files / readers)::get);
      missed = epoch == 0 ? 0 : Math.max(missed, sent / (192.0 * MIB));
    }

    assertThat(figure(folder + ", worst hit rate", 1 - missed)).isGreaterThanOrEqualTo(0.55);
    assertThat(nodes).allMatch(node -> node.metric("cache.used.bytes") <= 32 * MIB);
  }
}
