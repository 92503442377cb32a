package spacefs.node.blocks.memory;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.codahale.metrics.MetricRegistry;
import java.io.RandomAccessFile;
import java.nio.ByteBuffer;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.io.TempDir;
import spacefs.cache.Arena;
import spacefs.cache.Block;
import spacefs.cache.BlockIds;
import spacefs.cache.ReuseHistory;
import spacefs.core.BlockKey;
import spacefs.core.FileId;
import spacefs.node.blocks.CacheConfig;

/** Opening a named pipe blocks as a hung disk does. */
@Timeout(value = 60, threadMode = Timeout.ThreadMode.SEPARATE_THREAD)
class DiskCacheHangTest {
  private static final BlockKey KEY = new BlockKey(1, new FileId(2, 3), 4, 0);

  @TempDir Path directory;
  private final Arena arena = new Arena(ByteBuffer::allocate);
  private final Backlog backlog = new Backlog();

  @Test
  void readsEndAndTheTierSeemsEmptyUntilTheDiskAnswers() throws Exception {
    try (DiskCache disk = open()) {
      write(disk, KEY);
      write(disk, KEY.withSlice(1));
      disk.remove(List.of()).join();
      Path pipe = pipeInPlaceOf("1.blocks");
      List<CompletableFuture<Optional<Block>>> reads =
          IntStream.range(0, 20).mapToObj(i -> disk.read(KEY, false)).toList();

      tickUntil(disk, CompletableFuture.allOf(reads.toArray(CompletableFuture<?>[]::new)));

      assertThat(reads).allMatch(read -> read.join().isEmpty());
      assertThat(disk.contains(BlockIds.of(KEY.withSlice(1)))).isFalse();

      await()
          .until(
              () -> {
                new RandomAccessFile(pipe.toFile(), "rw").close();
                disk.tick();
                return disk.contains(BlockIds.of(KEY.withSlice(1)));
              });
    }
  }

  @Test
  void writesAreDroppedSoThatPrefetchingGoesOn() throws Exception {
    try (DiskCache disk = open()) {
      IntStream.range(0, 12).forEach(index -> write(disk, block(index)));
      disk.remove(List.of()).join();
      Path pipe = pipeInPlaceOf("1.index");
      CompletableFuture<Void> removed = disk.remove(List.of(block(0)));
      IntStream.range(12, 100).forEach(index -> write(disk, block(index)));
      assertThat(backlog.allowsPrefetch()).isFalse();

      tickUntil(disk, removed);

      assertThat(backlog.allowsPrefetch()).isTrue();
      assertThat(arena.heldBytes()).isZero();
      new RandomAccessFile(pipe.toFile(), "rw").close();
    }
  }

  private DiskCache open() {
    return new DiskCache(
        CacheConfig.defaults().withDisk(64 << 20, directory),
        arena,
        backlog,
        new CacheMetrics(new MetricRegistry()));
  }

  private static BlockKey block(int index) {
    return new BlockKey(1, KEY.file(), 4, index);
  }

  private void write(DiskCache disk, BlockKey key) {
    Block block = arena.copyOf(key, ByteBuffer.allocate(key.maxBytes()));
    disk.write(block, ReuseHistory.NEVER);
    block.release();
  }

  private Path pipeInPlaceOf(String name) throws Exception {
    Path file = directory.resolve(name);
    Files.delete(file);
    assertThat(new ProcessBuilder("mkfifo", file.toString()).start().waitFor()).isZero();
    return file;
  }

  private static void tickUntil(DiskCache disk, CompletableFuture<?> done) {
    await()
        .atMost(Duration.ofSeconds(30))
        .pollInterval(Duration.ofMillis(5))
        .until(
            () -> {
              disk.tick();
              return done.isDone();
            });
  }
}
