package spacefs.memory;

import static org.assertj.core.api.Assertions.assertThat;

import java.nio.ByteBuffer;
import java.util.List;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;

class PagesTest {
  @Test
  void slabsAreAlignedZeroedAndApart() {
    int size = 2 << 20;
    List<ByteBuffer> slabs = Stream.generate(() -> Pages.slab(size)).limit(4).toList();
    for (ByteBuffer slab : slabs) {
      assertThat(slab.alignmentOffset(0, size)).isZero();
      assertThat(slab).isEqualTo(ByteBuffer.allocate(size));
      slab.put(0, (byte) 1).put(size - 1, (byte) 1);
    }
  }
}
