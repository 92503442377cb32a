package spacefs.prefetch;

import static org.assertj.core.api.Assertions.assertThat;

import java.time.Duration;
import java.util.ArrayList;
import java.util.Collections;
import java.util.HashSet;
import java.util.List;
import java.util.Random;
import java.util.Set;
import java.util.stream.IntStream;
import java.util.stream.LongStream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;
import spacefs.core.BlockVersions;
import spacefs.core.FileId;
import spacefs.core.FileView;

class SmallDirectoriesTest implements DirectoryPrefetcher.Sink {
  private static final BlockVersions VERSIONS = BlockVersions.all(1);

  private final SmallDirectories prefetcher = new SmallDirectories();
  private final Set<FileView> cached = new HashSet<>();
  private int filesPerDirectory = 10;
  private int kibibytes = 32;
  private boolean room = true;
  private long nowNanos;
  private int misses;
  private int listings;

  @ParameterizedTest
  @ValueSource(longs = {1, 2, 3})
  void aProgramThatReadsMostOfEachDirectoryMissesAboutOnceInEach(long seed) {
    Random random = new Random(seed);
    for (int directory = 0; directory < 100; directory++) {
      List<FileView> files = new ArrayList<>(filesOf(directory));
      Collections.shuffle(files, random);
      files.subList(0, 8).forEach(this::read);
    }
    assertThat(misses).isLessThan(120);
  }

  @Test
  void aProgramThatReadsOneFileInEachWastesOnlyWhatItsMissesEarn() {
    IntStream.range(0, 1000).forEach(this::readOneIn);
    assertThat((cached.size() - 1000) * kibibytes).isLessThan(1000 * 16);
  }

  @Test
  void occasionalReadsFetchNothingMore() {
    for (int directory = 0; directory < 100; directory++) {
      nowNanos += Duration.ofMinutes(1).toNanos();
      IntStream.range(4 * directory, 4 * directory + 4).forEach(this::readOneIn);
    }
    assertThat(listings).isZero();
  }

  @ParameterizedTest
  @CsvSource({"200, 1, true", "20, 200, true", "20, 32, false"})
  void aDirectoryThatIsTooLargeForItOrForTheCacheIsListedOnceAndLeft(
      int files, int kibibytes, boolean room) {
    this.filesPerDirectory = files;
    this.kibibytes = kibibytes;
    this.room = room;
    filesOf(0).forEach(this::read);
    assertThat(misses).isEqualTo(files);
    assertThat(listings).isOne();
  }

  @Test
  void onlyAFewListingsMayBeUnderWay() {
    assertThat(
            LongStream.range(0, 1000).filter(i -> prefetcher.onRead(i, new FileId(i, 0), true, 0)))
        .hasSize(4);
  }

  private List<FileView> filesOf(long directory) {
    return LongStream.range(0, filesPerDirectory)
        .mapToObj(i -> new FileView(1, new FileId(i, directory), kibibytes << 10, VERSIONS))
        .toList();
  }

  private void readOneIn(int directory) {
    read(filesOf(directory).get(0));
  }

  private void read(FileView file) {
    long directory = file.file().generation();
    boolean missed = cached.add(file);
    misses += missed ? 1 : 0;
    if (prefetcher.onRead(directory, file.file(), missed, nowNanos)) {
      listings++;
      prefetcher.listed(filesOf(directory), cached::contains, this);
    }
  }

  @Override
  public boolean fetchNext(FileView file) {
    throw new AssertionError("Nothing says when the file will be read");
  }

  @Override
  public boolean fetchSometime(FileView file) {
    return cached.add(file);
  }

  @Override
  public boolean hasRoomFor(long bytes, long runNanos) {
    return room;
  }
}
