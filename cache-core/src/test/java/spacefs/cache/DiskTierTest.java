package spacefs.cache;

import static org.assertj.core.api.Assertions.assertThat;

import com.codahale.metrics.Counter;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.PosixFilePermissions;
import java.time.Duration;
import java.util.Arrays;
import java.util.List;
import java.util.Random;
import java.util.SplittableRandom;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import net.jqwik.api.ForAll;
import net.jqwik.api.Property;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import spacefs.core.BlockKey;
import spacefs.core.FileId;

class DiskTierTest {
  private static final int BYTES = 100_000;

  @TempDir Path directory;
  private final Arena arena = new Arena(ByteBuffer::allocate);
  private final Counter errors = new Counter();
  private long nanos;

  @Test
  void isWarmAfterReopeningAndRemembersRemovals() throws IOException {
    try (DiskTier tier = open(8 << 20)) {
      put(tier, 0, 40, ReuseHistory.NEVER);
      tier.remove(BlockIds.of(key(3)));
    }
    try (DiskTier tier = open(8 << 20)) {
      assertThat(intact(tier, 40)).isEqualTo(39);
      assertThat(tier.read(key(3), arena)).isNull();
    }
    assertThat(errors.getCount()).isZero();
    assertThat(files())
        .allSatisfy(
            file ->
                assertThat(Files.getPosixFilePermissions(file))
                    .isEqualTo(PosixFilePermissions.fromString("rw-------")));
  }

  @Test
  void staysWithinItsSizeAlsoWhenReopenedSmaller() throws IOException {
    try (DiskTier tier = open(8 << 20)) {
      put(tier, 0, 300, ReuseHistory.NEVER);
      assertThat(tier.contains(BlockIds.of(key(299)))).isTrue();
      assertThat(bytesOnDisk()).isBetween(6L << 20, 8L << 20);
    }
    open(3 << 20).close();
    assertThat(bytesOnDisk()).isBetween(1L << 20, 3L << 20);
  }

  @Test
  void aLoopLargerThanItDoesNotFlushIt() {
    try (DiskTier tier = open(8 << 20)) {
      put(tier, 0, 120, ReuseHistory.NEVER);
      put(tier, 0, 40, nanos);
      assertThat(intact(tier, 120)).isGreaterThan(75);
      assertThat(tier.contains(BlockIds.of(key(55)))).isTrue();
    }
  }

  @Property(tries = 40, seed = "1")
  void anyDamageCostsOnlyBlocks(@ForAll long seed) throws IOException {
    directory = Files.createTempDirectory("disk-tier");
    try {
      try (DiskTier tier = open(8 << 20)) {
        put(tier, 0, 25, ReuseHistory.NEVER);
      }
      Random random = new Random(seed);
      List<Path> segments = files().stream().filter(file -> !file.endsWith("lock")).toList();
      Path victim = segments.get(random.nextInt(segments.size()));
      byte[] bytes = Files.readAllBytes(victim);
      int at = random.nextInt(random.nextBoolean() ? bytes.length : Math.min(48, bytes.length));
      bytes[at] ^= (byte) (1 << random.nextInt(8));
      switch (random.nextInt(3)) {
        case 0 -> Files.write(victim, bytes);
        case 1 -> Files.write(victim, Arrays.copyOf(bytes, at));
        default -> Files.delete(victim);
      }
      try (DiskTier tier = open(8 << 20)) {
        assertThat(intact(tier, 25)).isBetween(14, 24);
        put(tier, 0, 25, ReuseHistory.NEVER);
        assertThat(intact(tier, 25)).isEqualTo(25);
      }
      assertThat(arena.heldBytes()).isZero();
    } finally {
      deleteDirectory();
    }
  }

  @Test
  void recoversWhenItsDirectoryVanishes() throws IOException {
    try (DiskTier tier = open(8 << 20)) {
      put(tier, 0, 11, ReuseHistory.NEVER);
      deleteDirectory();
      assertThat(intact(tier, 11)).isZero();
      put(tier, 0, 11, ReuseHistory.NEVER);
      assertThat(intact(tier, 11)).isEqualTo(11);
    }
  }

  @Test
  void removingBlocksGivesTheirRoomBackEvenToThoseOfALoop() throws IOException {
    try (DiskTier tier = open(8 << 20)) {
      put(tier, 0, 120, ReuseHistory.NEVER);
      IntStream.range(0, 120).forEach(index -> tier.remove(BlockIds.of(key(index))));
      assertThat(tier.usedBytes()).isZero();
      assertThat(bytesOnDisk()).isZero();

      put(tier, 0, 70, Long.MAX_VALUE);
      assertThat(intact(tier, 120)).isEqualTo(70);
    }
  }

  @Test
  void aRemovalOutlastsTheSegmentsThatCameLater() {
    try (DiskTier tier = open(8 << 20)) {
      put(tier, 0, 15, ReuseHistory.NEVER);
      IntStream.of(3, 11, 12, 13, 14).forEach(index -> tier.remove(BlockIds.of(key(index))));
    }
    try (DiskTier tier = open(8 << 20)) {
      assertThat(intact(tier, 15)).isEqualTo(10);
    }
  }

  @Test
  void aSecondMountStaysOutUntilTheFirstHasGone() {
    DiskTier first = open(8 << 20);
    put(first, 0, 5, ReuseHistory.NEVER);
    try (DiskTier second = open(8 << 20)) {
      nanos += Duration.ofMinutes(1).toNanos();
      put(second, 5, 10, ReuseHistory.NEVER);
      assertThat(intact(second, 10)).isZero();
      assertThat(intact(first, 10)).isEqualTo(5);

      first.close();
      nanos += Duration.ofMinutes(1).toNanos();
      put(second, 5, 10, ReuseHistory.NEVER);
      assertThat(intact(second, 10)).isEqualTo(10);
    }
  }

  private DiskTier open(long capacityBytes) {
    DiskTier tier = new DiskTier(directory, capacityBytes, () -> nanos, id -> {}, errors);
    tier.open();
    return tier;
  }

  private void put(DiskTier tier, int first, int end, long gapNanos) {
    for (int index = first; index < end; index++) {
      nanos += 1000;
      Block block = arena.copyOf(key(index), contents(index));
      tier.put(block, gapNanos);
      block.release();
    }
  }

  /** Counts the blocks that can be read back, and checks each. */
  private int intact(DiskTier tier, int end) {
    int count = 0;
    for (int index = 0; index < end; index++) {
      Block block = tier.read(key(index), arena);
      if (block != null) {
        ByteBuffer read = ByteBuffer.allocate(block.length());
        block.copyTo(0, block.length(), read);
        block.release();
        assertThat(read.flip().equals(contents(index))).isTrue();
        count++;
      }
    }
    return count;
  }

  private List<Path> files() throws IOException {
    try (Stream<Path> files = Files.list(directory)) {
      return files.sorted().toList();
    }
  }

  private long bytesOnDisk() throws IOException {
    return files().stream().mapToLong(file -> file.toFile().length()).sum();
  }

  private void deleteDirectory() throws IOException {
    for (Path file : files()) {
      Files.delete(file);
    }
    Files.delete(directory);
  }

  private static BlockKey key(int index) {
    return new BlockKey(1, new FileId(2, 3), 4, index);
  }

  private static ByteBuffer contents(int index) {
    byte[] bytes = new byte[BYTES];
    new SplittableRandom(index).nextBytes(bytes);
    return ByteBuffer.wrap(bytes);
  }
}
