package spacefs.prefetch;

import static org.assertj.core.api.Assertions.assertThat;

import java.time.Duration;
import java.util.ArrayList;
import java.util.Collections;
import java.util.HashSet;
import java.util.List;
import java.util.Random;
import java.util.Set;
import java.util.stream.LongStream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import spacefs.core.BlockVersions;
import spacefs.core.FileId;
import spacefs.core.FileView;

class DirectoryPrefetcherTest implements DirectoryPrefetcher.Sink {
  private final DirectoryPrefetcher prefetcher = new DirectoryPrefetcher();
  private List<FileView> files = filesOf(32);
  private final Set<FileView> cached = new HashSet<>();
  private boolean room = true;
  private boolean linkIsFull;
  private int misses;

  @Test
  void aShuffledReaderMissesFewFiles() {
    shuffled().forEach(this::read);
    assertThat(misses).isLessThan(files.size() / 25);
  }

  @Test
  void aReaderOfAVastDirectoryGetsMoreOfItListed() {
    files = filesOf(32, 100_000);
    shuffled().forEach(this::read);
    assertThat(misses).isLessThan(files.size() / 10);
  }

  @Test
  void aFewReadsFetchAFewFiles() {
    shuffled().subList(0, 4).forEach(this::read);
    assertThat(cached).hasSize(4);
    shuffled().subList(4, 10).forEach(this::read);
    assertThat(cached).hasSizeBetween(11, 100);
  }

  @Test
  void withoutRoomOnlyAReaderInListingOrderIsFollowed() {
    room = false;
    shuffled().subList(0, 500).forEach(this::read);
    assertThat(cached).hasSize(500);

    cached.clear();
    misses = 0;
    files.forEach(this::read);
    assertThat(misses).isLessThan(8);
  }

  @Test
  void aSecondEpochIsSweptAgainOnceTheFirstIsEvicted() {
    shuffled().forEach(this::read);
    cached.clear();
    misses = 0;
    shuffled().forEach(this::read);
    assertThat(misses).isLessThan(files.size() / 5);
  }

  @Test
  void aSweepBeginsWithTheListingsFirstPageAndGoesOnWithTheNext() {
    List<FileView> read = files.subList(3000, 3100);
    assertThat(
            read.subList(0, 4).stream()
                .map(file -> prefetcher.onRead(1, file.file(), true, 0, this)))
        .endsWith(false, true);
    prefetcher.listed(1, files.subList(0, 1000), false, 0, this);
    assertThat(prefetcher.isListedAhead(1, 0, this)).isTrue();
    room = false;
    assertThat(prefetcher.isListedAhead(1, 0, this)).as("with no sweep to wait for").isFalse();
    room = true;
    read.forEach(file -> prefetcher.onRead(1, file.file(), true, 0, this));
    assertThat(prefetcher.isListedAhead(1, 0, this)).isFalse();
    assertThat(cached).hasSize(1000);

    prefetcher.listed(1, files.subList(1000, 4000), true, 0, this);
    shuffled().subList(0, 100).forEach(this::read);
    assertThat(cached).hasSize(4000);
  }

  @ParameterizedTest
  @CsvSource({"8, 1024", "32, 1024", "1024, 32"})
  void aSweepGoesOnWhileItsReaderWaitsButOnlySoFar(int kibibytes, int further) {
    files = filesOf(kibibytes);
    linkIsFull = true;
    shuffled().subList(0, 100).forEach(this::read);
    assertThat(cached).hasSize(100);

    cached.clear();
    linkIsFull = false;
    prefetcher.resume(0, this);
    prefetcher.resume(0, this);
    assertThat(cached).hasSize(further);
  }

  @Test
  void aSweepIsNotResumedForAReaderThatHasGone() {
    linkIsFull = true;
    shuffled().subList(0, 100).forEach(this::read);
    linkIsFull = false;
    prefetcher.resume(Duration.ofMinutes(1).toNanos(), this);
    assertThat(cached).hasSize(100);
  }

  private static List<FileView> filesOf(int kibibytes) {
    return filesOf(kibibytes, 4000);
  }

  private static List<FileView> filesOf(int kibibytes, int count) {
    return LongStream.range(0, count)
        .mapToObj(i -> new FileView(1, new FileId(i, 0), kibibytes << 10, BlockVersions.all(1)))
        .toList();
  }

  private List<FileView> shuffled() {
    List<FileView> order = new ArrayList<>(files);
    Collections.shuffle(order, new Random(1));
    return order;
  }

  private void read(FileView file) {
    boolean missed = cached.add(file);
    misses += missed ? 1 : 0;
    if (prefetcher.onRead(1, file.file(), missed, 0, this)) {
      prefetcher.listed(
          1, files.subList(0, Math.min(files.size(), prefetcher.namesToList(1))), true, 0, this);
    }
  }

  @Override
  public boolean fetchNext(FileView file) {
    cached.add(file);
    return true;
  }

  @Override
  public boolean fetchSometime(FileView file) {
    return !linkIsFull && fetchNext(file);
  }

  @Override
  public boolean hasRoomFor(long bytes, long runNanos) {
    return room;
  }
}
