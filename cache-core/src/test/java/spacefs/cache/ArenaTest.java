package spacefs.cache;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.common.collect.Iterables;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.LinkedHashMap;
import java.util.Map;
import java.util.Random;
import org.junit.jupiter.api.Test;
import spacefs.core.BlockKey;
import spacefs.core.FileId;

class ArenaTest {
  private static final BlockKey KEY = new BlockKey(1, new FileId(2, 3), 4, 5);

  private final Arena arena = new Arena(ByteBuffer::allocate);

  @Test
  void blocksOfMixedSizesKeepTheirBytesAndReuseMemory() {
    Random random = new Random(1);
    Map<Block, byte[]> live = new LinkedHashMap<>();
    for (int i = 0; i < 1000; i++) {
      byte[] bytes = new byte[random.nextInt(1 + (BlockKey.BLOCK_BYTES >> random.nextInt(12)))];
      random.nextBytes(bytes);
      live.put(arena.copyOf(KEY, ByteBuffer.wrap(bytes)), bytes);
      if (live.size() > 16) {
        Block block = Iterables.get(live.keySet(), random.nextInt(live.size()));
        byte[] padded = Arrays.copyOf(live.remove(block), BlockKey.BLOCK_BYTES);
        int offset = random.nextInt(block.length() + 1);
        ByteBuffer read = ByteBuffer.allocate(random.nextInt(padded.length - offset + 1));
        block.copyTo(offset, read.remaining(), read);
        assertThat(read.flip().equals(ByteBuffer.wrap(padded, offset, read.limit()))).isTrue();
        block.release();
      }
    }
    live.keySet().forEach(Block::release);
    assertThat(arena.heldBytes()).isZero();
    assertThat(arena.reservedBytes()).isLessThanOrEqualTo(4 << 20);
  }

  @Test
  void aSmallBlockTakesLittle() {
    Block block = arena.copyOf(KEY, ByteBuffer.allocate(32 * 1024));
    assertThat(arena.heldBytes()).isEqualTo(block.length());
  }

  @Test
  void refusesTheBytesOfAnotherBlock() throws IOException {
    BlockKey other = new BlockKey(1, KEY.file(), 4, 6);
    int checksum = Block.checksumOf(other, ByteBuffer.allocate(100));

    try (Intake intake = arena.admit(KEY, 100, checksum)) {
      assertThat(intake.fill(ByteBuffer.allocate(100))).isTrue();
      assertThatThrownBy(intake::verify).hasMessageContaining("checksum");
    }
    assertThat(arena.heldBytes()).isZero();
  }
}
