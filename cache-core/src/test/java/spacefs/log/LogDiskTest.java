package spacefs.log;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.common.collect.Iterables;
import com.google.common.collect.Range;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.channels.FileChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.time.Instant;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Random;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import spacefs.core.BlockKey;
import spacefs.core.FileId;
import spacefs.core.RocksStore;
import spacefs.core.UserError;

class LogDiskTest {
  private static final FileId FILE = new FileId(7, 9);
  private static final Claim CLAIM = new Claim(5, 6);
  private static final Range<Long> ALL = Range.closedOpen(0L, Long.MAX_VALUE);
  private static final int SIZE = 5 * BlockKey.BLOCK_BYTES;

  @TempDir Path state;

  @Test
  void serverPlusLogAlwaysEqualsWhatWasWritten() {
    Random random = new Random(3);
    byte[] written = new byte[SIZE];
    byte[] server = new byte[SIZE];
    LogDisk log = LogDisk.open(state);
    LoggedFile file = log.file(FILE);
    List<LoggedFile.Batch> out = new ArrayList<>();
    int overlaps = 0;
    int end = 0;
    for (int step = 0; step < 600; step++) {
      int choice = random.nextInt(40);
      if (choice < 30) {
        int offset = random.nextBoolean() && end < SIZE ? end : random.nextInt(SIZE);
        byte[] data =
            new byte
                [Math.min(SIZE - offset, 1 + random.nextInt(random.nextBoolean() ? 100 : 400_000))];
        random.nextBytes(data);
        System.arraycopy(data, 0, written, offset, data.length);
        file.write(offset, ByteBuffer.wrap(data), Instant.EPOCH, CLAIM);
        end = offset + data.length;
      } else if (choice == 39) {
        file.save();
        log.close();
        log = LogDisk.open(state);
        file = log.recovered().isEmpty() ? log.file(FILE) : log.recovered().get(0);
        out.clear();
      } else if (out.isEmpty() || choice < 35) {
        LoggedFile.Batch batch =
            file.takeBeside(
                out,
                Range.atLeast((long) random.nextInt(3)),
                file.mark(),
                1 + random.nextInt(SIZE / 2));
        if (batch != null) {
          overlaps += out.size();
          out.add(batch);
        }
      } else {
        LoggedFile.Batch arrived = out.remove(random.nextInt(out.size()));
        apply(arrived.pieces(), server);
        file.remove(arrived);
      }
      assertThat(Arrays.mismatch(apply(file.read(0, SIZE), server.clone()), written))
          .as("step %d", step)
          .isEqualTo(-1);
    }
    assertThat(overlaps).isGreaterThan(5);
    file.discard();
    assertThat(log.usedBytes()).isZero();
    assertThat(log.bufferedBytes).hasValue(0);
    log.close();
  }

  @Test
  void aWriteIsOwedUntilTheOneThatHidItIsDestaged() {
    try (LogDisk log = LogDisk.open(state)) {
      LoggedFile file = log.file(FILE);
      write(file, 0, "first");
      LoggedFile.Batch inFlight = file.take(ALL, file.mark(), SIZE);
      write(file, 10, "owed");
      long mark = file.mark();
      write(file, 10, "later");
      file.save();
      file.remove(inFlight);

      assertThat(file.hasWritesBefore(mark)).isTrue();
      file.remove(file.take(ALL, mark, SIZE));
      assertThat(file.summary()).isNull();
    }
  }

  @Test
  void theBatchThatEmptiesTheLogGoesAlone() {
    try (LogDisk log = LogDisk.open(state)) {
      LoggedFile file = log.file(FILE);
      for (long block = 0; block < 3; block++) {
        write(file, block * BlockKey.BLOCK_BYTES, "block " + block);
      }
      LoggedFile.Batch first = file.take(ALL, file.mark(), 1);
      LoggedFile.Batch second = file.takeBeside(List.of(first), ALL, file.mark(), SIZE);
      file.remove(first);

      assertThat(second.pieces())
          .containsExactly(new Piece(BlockKey.BLOCK_BYTES, bytes("block 1")));
      assertThat(file.takeBeside(List.of(second), ALL, file.mark(), SIZE)).isNull();
    }
  }

  @Test
  void neighbouringWritesAreDestagedAsOne() {
    try (LogDisk log = LogDisk.open(state)) {
      LoggedFile file = log.file(FILE);
      write(file, 4, "efgh");
      write(file, 0, "abcd");
      write(file, 2, "XYZ");

      assertThat(file.take(ALL, file.mark(), SIZE).pieces())
          .containsExactly(new Piece(0, bytes("abXYZfgh")));
    }
  }

  @Test
  void aTornTailLosesOnlyTheLastWrite() throws IOException {
    try (LogDisk log = LogDisk.open(state)) {
      LoggedFile file = log.file(FILE);
      write(file, 0, "first");
      file.save();
      write(file, 100, "second");
      file.save();
    }
    try (Stream<Path> files = Files.list(state.resolve("log"));
        FileChannel wal =
            FileChannel.open(
                files
                    .filter(path -> path.toString().endsWith(".log"))
                    .max(Path::compareTo)
                    .orElseThrow(),
                StandardOpenOption.WRITE)) {
      wal.truncate(wal.size() - 3);
    }
    try (LogDisk log = LogDisk.open(state)) {
      assertThat(log.recovered().get(0).read(0, 200)).containsExactly(new Piece(0, bytes("first")));
      assertThat(log.recovered().get(0).summary().claim()).isEqualTo(CLAIM);
    }
  }

  @Test
  void twoMountsCannotShareALog() {
    try (LogDisk log = LogDisk.open(state)) {
      assertThat(log.nodeId()).isPositive();
      assertThatThrownBy(() -> LogDisk.open(state))
          .isInstanceOf(UserError.class)
          .hasMessageContaining("Another spacefs process");
    }
  }

  @Test
  void theFirstReleaseIsKeptOutOnlyWhileTheLogHoldsChangesToNames() {
    Runnable openAsFirstRelease =
        () -> RocksStore.open(state, "log", "spacefs log disk 1", 1 << 20).close();
    ChangeLog.Entry change =
        new ChangeLog.Entry(
            7, ByteBuffer.wrap("a/b".getBytes(UTF_8)), ByteBuffer.wrap(new byte[] {1, 2}));
    try (LogDisk log = LogDisk.open(state)) {
      log.changes().append(List.of(change));
    }
    assertThatThrownBy(openAsFirstRelease::run).hasMessageContaining("log disk 2");

    try (LogDisk log = LogDisk.open(state)) {
      assertThat(log.changes().entries()).containsExactly(change);
      assertThat(log.usedBytes()).isPositive();
      log.changes().remove(0, 7);
      assertThat(log.usedBytes()).isZero();
    }
    openAsFirstRelease.run();
  }

  @Test
  void aLogOfAnUnknownFormatIsRefused() {
    RocksStore.open(state, "log", "spacefs log disk 99", 1 << 20).close();

    assertThatThrownBy(() -> LogDisk.open(state))
        .isInstanceOf(UserError.class)
        .hasMessageContaining("log disk 99");
  }

  @Test
  void keptWritesLeaveTheLogAndGoBackToTheirOffsets() throws IOException {
    try (LogDisk log = LogDisk.open(state)) {
      LoggedFile file = log.file(FILE);
      file.setPath("dir/two\nlines".getBytes(UTF_8));
      write(file, 2, "XY");
      write(file, 7, "Z");
      file.save();
    }
    KeptWrites kept = new KeptWrites(state);
    kept.salvageLog();
    Path copy = Files.writeString(state.resolve("copy"), "0123456789");
    KeptWrites.Kept only = Iterables.getOnlyElement(kept.list());
    kept.save(only, copy);

    assertThat(only.path()).isEqualTo("dir/two\nlines");
    assertThat(copy).hasContent("01XY456Z89");
    try (LogDisk log = LogDisk.open(state)) {
      assertThat(log.recovered()).isEmpty();
    }
    assertThatThrownBy(() -> kept.get("../log")).isInstanceOf(UserError.class);
    assertThatThrownBy(() -> kept.discard("../log")).isInstanceOf(UserError.class);
    Files.writeString(state.resolve("kept/" + only.id() + "/info"), "damaged");
    assertThat(kept.ids()).containsExactly(only.id());
    kept.discard(only.id());
    assertThat(kept.list()).isEmpty();
  }

  private static void write(LoggedFile file, long offset, String text) {
    file.write(offset, bytes(text), Instant.EPOCH, CLAIM);
  }

  private static ByteBuffer bytes(String text) {
    return ByteBuffer.wrap(text.getBytes(UTF_8));
  }

  @CanIgnoreReturnValue
  private static byte[] apply(List<Piece> pieces, byte[] file) {
    pieces.forEach(
        piece ->
            piece.data().duplicate().get(file, (int) piece.offset(), piece.data().remaining()));
    return file;
  }
}
