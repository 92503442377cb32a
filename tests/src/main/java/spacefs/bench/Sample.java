package spacefs.bench;

import static com.google.common.base.Preconditions.checkState;
import static java.util.Objects.requireNonNull;

import java.io.IOException;
import java.io.OutputStream;
import java.io.UncheckedIOException;
import java.nio.ByteBuffer;
import java.nio.channels.FileChannel;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.SplittableRandom;
import java.util.zip.CRC32C;

/** A file of random bytes, by its name within the export, and how to know it again. */
record Sample(String name, long sizeBytes, long checksum) {
  private static final int CHUNK_BYTES = 1 << 20;
  private static final ThreadLocal<ByteBuffer> BUFFER =
      ThreadLocal.withInitial(() -> ByteBuffer.allocateDirect(CHUNK_BYTES));

  /** Writes the file, with contents that follow from its name. */
  static Sample write(Path root, String name, long sizeBytes) throws IOException {
    Path file = root.resolve(name);
    Files.createDirectories(requireNonNull(file.getParent()));
    SplittableRandom random = new SplittableRandom(name.hashCode());
    CRC32C checksum = new CRC32C();
    byte[] chunk = new byte[(int) Math.min(CHUNK_BYTES, sizeBytes)];
    try (OutputStream out = Files.newOutputStream(file)) {
      for (long left = sizeBytes; left > 0; left -= chunk.length) {
        int count = (int) Math.min(chunk.length, left);
        random.nextBytes(chunk);
        checksum.update(chunk, 0, count);
        out.write(chunk, 0, count);
      }
    }
    return new Sample(name, sizeBytes, checksum.getValue());
  }

  /** Writes a folder of 4,000 files of 32 KiB, or a share of that many. */
  static List<Sample> writeFolder(Path root, Round round) throws IOException {
    List<Sample> files = new ArrayList<>();
    for (int i = 0; i < round.of(4000); i++) {
      files.add(write(root, "%s/%05d.jpg".formatted(round.name(), i), 32 << 10));
    }
    return files;
  }

  /** Reads the whole file below {@code root}, and says whether it is right. */
  boolean isIn(Path root) {
    ByteBuffer buffer = BUFFER.get();
    CRC32C found = new CRC32C();
    long bytes = 0;
    try (FileChannel in = FileChannel.open(root.resolve(name))) {
      while (in.read(buffer.clear()) >= 0) {
        bytes += buffer.position();
        found.update(buffer.flip());
      }
    } catch (NoSuchFileException e) {
      return false;
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
    return bytes == sizeBytes && found.getValue() == checksum;
  }

  /** Reads the files in order, and fails unless all are right. */
  static void check(Path root, List<Sample> files) {
    for (Sample file : files) {
      checkState(file.isIn(root), "%s is missing or wrong in %s", file.name(), root);
    }
  }
}
