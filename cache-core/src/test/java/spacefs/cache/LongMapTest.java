package spacefs.cache;

import static org.assertj.core.api.Assertions.assertThat;

import java.util.Arrays;
import java.util.HashMap;
import java.util.Map;
import java.util.Random;
import net.jqwik.api.ForAll;
import net.jqwik.api.Property;

class LongMapTest {
  @Property(tries = 50, seed = "1")
  void agreesWithAHashMap(@ForAll long seed) {
    Random random = new Random(seed);
    LongMap map = new LongMap();
    Map<Long, Long> model = new HashMap<>();
    for (long step = 1; step < 3000; step++) {
      long key = random.nextInt(200) - 100L;
      assertThat(map.get(key)).isEqualTo(model.getOrDefault(key, 0L));
      if (random.nextInt(300) == 0) {
        map.clear();
        model.clear();
      } else if (random.nextInt(5) == 0) {
        map.putIfAbsent(key, step);
        model.putIfAbsent(key, step);
      } else if (random.nextBoolean()) {
        map.put(key, step);
        model.put(key, step);
      } else {
        map.remove(key);
        model.remove(key);
      }
    }
    assertThat(Arrays.stream(map.keys()).boxed())
        .containsExactlyInAnyOrderElementsOf(model.keySet());
  }
}
