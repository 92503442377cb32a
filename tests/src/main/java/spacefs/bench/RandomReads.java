package spacefs.bench;

import static com.google.common.base.Preconditions.checkState;

import java.io.IOException;
import java.io.RandomAccessFile;
import java.io.UncheckedIOException;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.List;
import java.util.Random;

/** One node reads 1,000 random pages of a cold file of 512 MiB, one after another. */
final class RandomReads implements Workload {
  private static final int PAGE_BYTES = 4096;

  @Override
  public String title() {
    return "1,000 random reads of 4 KiB";
  }

  @Override
  public int nodes() {
    return 1;
  }

  @Override
  public Run prepare(Round round) throws IOException {
    long pages = round.of((512 << 20) / PAGE_BYTES);
    Sample.write(round.export(), round.name(), pages * PAGE_BYTES);
    long[] chosen = new Random(round.name().hashCode()).longs(round.of(1000), 0, pages).toArray();
    byte[] expected = read(round.export().resolve(round.name()), chosen);
    return bed -> {
      Path file = bed.mounts.get(0).resolve(round.name());
      return bed.time(
          expected.length,
          () -> checkState(Arrays.equals(read(file, chosen), expected), "%s is wrong", file));
    };
  }

  @Override
  public List<Target> targets(Results results) {
    return List.of(results.lead(1), results.copies(1.3));
  }

  private static byte[] read(Path path, long[] pages) {
    byte[] bytes = new byte[pages.length * PAGE_BYTES];
    try (RandomAccessFile file = new RandomAccessFile(path.toFile(), "r")) {
      for (int i = 0; i < pages.length; i++) {
        file.seek(pages[i] * PAGE_BYTES);
        file.readFully(bytes, i * PAGE_BYTES, PAGE_BYTES);
      }
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
    return bytes;
  }
}
