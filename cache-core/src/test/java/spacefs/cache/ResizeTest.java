package spacefs.cache;

import static org.assertj.core.api.Assertions.assertThat;

import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.stream.IntStream;
import java.util.stream.LongStream;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import spacefs.core.BlockKey;
import spacefs.core.FileId;

class ResizeTest {
  @Test
  void aShrunkCacheHandsItsOriginalsToAPeerAndCanGrowAgain() {
    Pool pool = new Pool(2, 100, CachePolicy.standard(DigestKind.BLOOM), 1);
    SpaceCache<Long> cache = pool.nodes.get(0);
    LongStream.range(0, 80).forEach(id -> pool.read(0, id));

    cache.resize(20L * Pool.BLOCK);
    pool.settle();

    assertThat(cache.usedBytes()).isEqualTo(20L * Pool.BLOCK);
    assertThat(LongStream.range(0, 80).map(pool::originalsOf)).containsOnly(1L);

    cache.resize(200L * Pool.BLOCK);
    LongStream.range(100, 250).forEach(id -> pool.read(0, id));

    assertThat(cache.usedBytes()).isEqualTo(170L * Pool.BLOCK);
  }

  @Test
  void anArenaShowsAllFreePagesAndNoOthers() {
    Arena arena = new Arena(ByteBuffer::allocate);
    BlockKey key = new BlockKey(1, new FileId(1, 0), 1, 0);
    byte[] ones = new byte[BlockKey.BLOCK_BYTES];
    Arrays.fill(ones, (byte) 1);
    List<Block> blocks =
        IntStream.range(0, 12).mapToObj(i -> arena.copyOf(key, ByteBuffer.wrap(ones))).toList();
    Stream.of(1, 7, 8).map(blocks::get).forEach(Block::release);

    List<ByteBuffer> runs = new ArrayList<>();
    arena.forEachFree(run -> runs.add(run.put(0, new byte[run.remaining()])));

    assertThat(runs.stream().map(run -> run.remaining() / ones.length)).containsExactly(1, 1, 1, 4);
    for (int kept : List.of(0, 2, 6, 9, 11)) {
      ByteBuffer bytes = ByteBuffer.allocate(ones.length);
      blocks.get(kept).copyTo(0, ones.length, bytes);
      assertThat(bytes.array()).isEqualTo(ones);
    }
  }
}
