package spacefs.tests;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.util.concurrent.Uninterruptibles;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.channels.FileChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.nio.file.StandardOpenOption;
import java.time.Duration;
import java.util.List;
import java.util.Random;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicLongArray;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/**
 * Writers and readers race on both nodes. No read may return less than the last write that had
 * finished before it began.
 */
class NoStaleReadTest {
  private static final int MIN_STEPS = 20;

  /** Two in one page, one in the next page, and two in blocks of their own. */
  private static final long[] SLOTS = {0, 64, 4096, 300_000, 2_000_000};

  @RegisterExtension final SharedCluster cluster = new SharedCluster();
  private final AtomicLongArray finished = new AtomicLongArray(SLOTS.length + 1);
  private final AtomicBoolean stop = new AtomicBoolean();

  private interface Step {
    void run(Random random) throws IOException;
  }

  @Test
  void noReadIsOlderThanTheLastFinishedWrite() throws Exception {
    List<Path> views = List.of(cluster.a(), cluster.b());
    Files.write(cluster.a().resolve("slots"), new byte[2_100_000]);
    Files.writeString(cluster.a().resolve("replaced"), "0");
    try (FileChannel a = open(views.get(0));
        FileChannel b = open(views.get(1))) {
      List<FileChannel> held = List.of(a, b);
      List<Step> steps =
          List.of(
              random -> write(held.get(random.nextInt(2)), 2 * random.nextInt(3)),
              random -> write(held.get(random.nextInt(2)), 1 + 2 * random.nextInt(2)),
              random -> replace(views.get(random.nextInt(2))),
              random -> read(a, random.nextInt(SLOTS.length)),
              random -> read(b, random.nextInt(SLOTS.length)),
              random -> reopenAndRead(views.get(random.nextInt(2)), random.nextInt(SLOTS.length)));
      ExecutorService threads = Executors.newCachedThreadPool();
      List<Future<Void>> runs =
          IntStream.range(0, steps.size())
              .mapToObj(i -> threads.submit(() -> repeat(steps.get(i), i)))
              .toList();
      threads.shutdown();
      threads.awaitTermination(SharedCluster.effort(6, 300), TimeUnit.SECONDS);
      stop.set(true);
      for (Future<?> run : runs) {
        run.get(); // Throws what the step has found.
      }
    }
  }

  private Void repeat(Step step, int seed) throws IOException {
    Random random = new Random(seed);
    try {
      for (int count = 0; !stop.get() || count < MIN_STEPS; count++) {
        step.run(random);
        // A pause now and then lets the other node cache what it has read.
        Uninterruptibles.sleepUninterruptibly(Duration.ofMillis(random.nextInt(50) == 0 ? 50 : 0));
      }
    } finally {
      stop.set(true);
    }
    return null;
  }

  private static FileChannel open(Path view) throws IOException {
    return FileChannel.open(
        view.resolve("slots"), StandardOpenOption.READ, StandardOpenOption.WRITE);
  }

  private void write(FileChannel file, int slot) throws IOException {
    long value = finished.get(slot) + 1;
    file.write(ByteBuffer.allocate(Long.BYTES).putLong(0, value), SLOTS[slot]);
    finished.set(slot, value);
  }

  private void read(FileChannel file, int slot) throws IOException {
    long least = finished.get(slot);
    ByteBuffer value = ByteBuffer.allocate(Long.BYTES);
    file.read(value, SLOTS[slot]);
    // Linux lets a read overlap a write byte by byte, so an unfinished write may show in part.
    long most = finished.get(slot) + 1;
    if (least >> 8 == most >> 8) {
      assertThat(value.getLong(0)).as("slot %d", slot).isBetween(least, most);
    }
  }

  private void replace(Path view) throws IOException {
    long value = finished.get(SLOTS.length) + 1;
    Files.move(
        Files.writeString(view.resolve("draft"), Long.toString(value)),
        view.resolve("replaced"),
        StandardCopyOption.ATOMIC_MOVE);
    finished.set(SLOTS.length, value);
  }

  private void reopenAndRead(Path view, int slot) throws IOException {
    try (FileChannel file = open(view)) {
      read(file, slot);
    }
    long least = finished.get(SLOTS.length);
    assertThat(Long.parseLong(Files.readString(view.resolve("replaced"))))
        .as("the replaced file")
        .isGreaterThanOrEqualTo(least);
  }
}
