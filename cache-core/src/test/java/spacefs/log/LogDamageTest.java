package spacefs.log;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.common.collect.Iterables;
import com.google.common.collect.Range;
import com.google.common.primitives.Bytes;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.FileTime;
import java.time.Instant;
import java.util.Arrays;
import java.util.List;
import java.util.Random;
import java.util.function.UnaryOperator;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;
import spacefs.core.BlockKey;
import spacefs.core.FileId;
import spacefs.core.FsException;

/** What is left of a log whose disk has changed or lost bytes, and what is said of it. */
class LogDamageTest {
  private static final int BLOCK = BlockKey.BLOCK_BYTES;
  private static final byte[] DATA = random(4 * BLOCK);

  /** The long form tries every byte of a log. */
  private static final int STRIDE = Boolean.getBoolean("spacefs.long") ? 1 : 29;

  @TempDir Path state;

  @ParameterizedTest
  @ValueSource(booleans = {true, false})
  void aBadByteCostsOneWriteAndOtherFilesGoOn(boolean fromOlderRelease) throws IOException {
    try (LogDisk log = LogDisk.open(state)) {
      write(file(log, "before"), 0, "one".getBytes(UTF_8));
      write(file(log, "hit"), 0, DATA);
      write(file(log, "after"), 0, "two".getBytes(UTF_8));
      log.sync();
    }
    if (fromOlderRelease) {
      Files.delete(state.resolve("log/SYNCED"));
    }
    change(".log", wal -> flip(wal, BLOCK + BLOCK / 2));

    LogDisk.open(state).close(); // A command that looks at the log must not use up the report.
    try (LogDisk log = LogDisk.open(state)) {
      assertThat(log.hasUnreportedDamage()).isTrue();
      assertThat(contents(log)).containsExactlyInAnyOrder("before one", "after two");
    }
    assertKeptAllButTheSecondBlock();
  }

  @Test
  void aBadByteInAFlushedWriteIsFoundWhenItIsRead() throws IOException {
    try (LogDisk log = LogDisk.open(state)) {
      write(file(log, "hit"), 0, DATA);
    }
    LogDisk.open(state).close();
    change(".blob", blob -> flip(blob, BLOCK + BLOCK / 2));

    try (LogDisk log = LogDisk.open(state)) {
      LoggedFile file = Iterables.getOnlyElement(log.recovered());
      assertThatThrownBy(() -> file.read(0, DATA.length)).isInstanceOf(FsException.class);
      assertThat(file.isDamaged()).isTrue();
    }
    new KeptWrites(state).salvageLog();
    assertKeptAllButTheSecondBlock();
  }

  @Test
  void noBadByteIsSilentOrBringsBackADestagedWrite() throws IOException {
    Path top = state;
    for (int at = 0, size = 1; at < size; at += STRIDE) {
      state = top.resolve("at-" + at);
      try (LogDisk log = LogDisk.open(state)) {
        LoggedFile destaged = file(log, "destaged");
        write(destaged, 0, "old".getBytes(UTF_8));
        LoggedFile both = file(log, "both");
        write(both, 0, "one".getBytes(UTF_8));
        destaged.remove(destaged.take(Range.all(), destaged.mark(), BLOCK));
        write(both, 3, "two".getBytes(UTF_8));
      }
      int place = at;
      size = (int) Files.size(newest(".log"));
      change(".log", wal -> flip(wal, place));

      try (LogDisk log = LogDisk.open(state)) {
        assertThat(log.hasUnreportedDamage()).as("byte %d", at).isTrue();
        assertThat(contents(log)).as("byte %d", at).isSubsetOf("both onetwo");
        if (contents(log).isEmpty()) {
          // The path may be what was damaged.
          String inode = "-" + inodeOf("both");
          assertThat(kept())
              .anyMatch(one -> one.id().endsWith(inode) || one.path().equals("(unknown)"));
        }
      }
    }
  }

  @ParameterizedTest
  @ValueSource(ints = {0, 40, 1000})
  void aLogThatEndsBeforeItsLastSyncIsReported(int bytesLeft) throws IOException {
    try (LogDisk log = LogDisk.open(state)) {
      write(file(log, "cut"), 0, DATA);
      log.sync();
    }
    change(".log", wal -> Arrays.copyOf(wal, bytesLeft));

    try (LogDisk log = LogDisk.open(state)) {
      assertThat(log.hasUnreportedDamage()).isTrue();
      assertThat(kept()).extracting(KeptWrites.Kept::path).contains("(unknown)");
    }
  }

  @ParameterizedTest
  @ValueSource(strings = {"short", "zeros", "garbage", "hole"})
  void whatAPowerCutDoesAfterTheLastSyncIsNotDamage(String tear) throws IOException {
    int synced;
    try (LogDisk log = LogDisk.open(state)) {
      write(file(log, "synced"), 0, "safe".getBytes(UTF_8));
      log.sync();
      synced = (int) Files.size(newest(".log"));
      write(file(log, "unsynced"), 0, DATA);
    }
    change(
        ".log",
        wal ->
            switch (tear) {
              case "short" -> Arrays.copyOf(wal, synced + 5000);
              case "zeros" -> zero(wal, 4096, wal.length);
              case "garbage" -> Bytes.concat(Arrays.copyOf(wal, synced), random(100));
              default -> zero(wal, synced, 4096);
            });
    if (tear.equals("hole")) {
      Files.setLastModifiedTime(newest(".log"), FileTime.fromMillis(0)); // Before this boot.
    }

    try (LogDisk log = LogDisk.open(state)) {
      assertThat(contents(log)).containsExactly("synced safe");
      assertThat(log.hasUnreportedDamage()).isFalse();
      assertThat(kept()).isEmpty();
    }
  }

  private void assertKeptAllButTheSecondBlock() throws IOException {
    KeptWrites.Kept hit = Iterables.getOnlyElement(kept());
    assertThat(hit.path()).isEqualTo("hit");
    assertThat(hit.reason()).isEqualTo(KeptWrites.DAMAGED);
    new KeptWrites(state).save(hit, state.resolve("saved"));
    assertThat(state.resolve("saved")).hasBinaryContent(zero(DATA.clone(), BLOCK, 2 * BLOCK));
  }

  private List<KeptWrites.Kept> kept() {
    return new KeptWrites(state).list();
  }

  private static LoggedFile file(LogDisk log, String name) {
    LoggedFile file = log.file(new FileId(inodeOf(name), 1));
    file.setPath(name.getBytes(UTF_8));
    return file;
  }

  private static long inodeOf(String name) {
    return Integer.toUnsignedLong(name.hashCode());
  }

  private static void write(LoggedFile file, long offset, byte[] data) {
    file.write(offset, ByteBuffer.wrap(data), Instant.now(), new Claim(5, 6));
    file.save();
  }

  private static List<String> contents(LogDisk log) {
    return log.recovered().stream()
        .map(
            file ->
                new String(file.path(), UTF_8)
                    + " "
                    + UTF_8.decode(Iterables.getOnlyElement(file.read(0, 100)).data()))
        .toList();
  }

  private Path newest(String suffix) throws IOException {
    try (Stream<Path> files = Files.list(state.resolve("log"))) {
      return files
          .filter(file -> file.toString().endsWith(suffix))
          .max(Path::compareTo)
          .orElseThrow();
    }
  }

  private void change(String suffix, UnaryOperator<byte[]> how) throws IOException {
    Files.write(newest(suffix), how.apply(Files.readAllBytes(newest(suffix))));
  }

  private static byte[] flip(byte[] bytes, int at) {
    bytes[at] ^= 0x10;
    return bytes;
  }

  private static byte[] zero(byte[] bytes, int from, int to) {
    Arrays.fill(bytes, from, to, (byte) 0);
    return bytes;
  }

  private static byte[] random(int length) {
    byte[] bytes = new byte[length];
    new Random(1).nextBytes(bytes);
    return bytes;
  }
}
