package spacefs.prefetch;

import static org.assertj.core.api.Assertions.assertThat;

import java.time.Duration;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.stream.LongStream;
import org.junit.jupiter.api.Test;
import spacefs.core.BlockKey;
import spacefs.core.BlockVersions;
import spacefs.core.FileId;
import spacefs.core.FileView;

class FollowerTest implements Follower.Sink {
  private static final int BLOCK = BlockKey.BLOCK_BYTES;

  private final Follower follower = new Follower();
  private final FileView file =
      new FileView(1, new FileId(2, 0), 1000L * BLOCK, BlockVersions.all(1));
  private final Set<BlockKey> atPeers = new HashSet<>();
  private final List<BlockKey> fetched = new ArrayList<>();
  private boolean linkIsSlow;
  private boolean room = true;

  @Test
  void aMissEarnsTwiceItsBytesOfWhatPeersHoldAndNothingElseDoes() {
    atPeers.addAll(List.of(file.key(3).withSlice(5), file.key(300), file.key(900), file.key(950)));
    rounds(10, 0);
    assertThat(fetched).isEmpty();

    follower.onSharedMiss(file, BLOCK, 0);
    rounds(10, 0);
    assertThat(fetched).containsExactly(file.key(3).withSlice(5), file.key(300), file.key(900));
  }

  @Test
  void aSlowLinkGetsOneBlockAtATimeAndAFastOneMore() {
    earnAll();
    linkIsSlow = true;
    rounds(10, 0);
    assertThat(fetched).hasSizeBetween(1, 2);

    linkIsSlow = false;
    rounds(15, 0);
    assertThat(fetched).hasSizeGreaterThan(200).doesNotHaveDuplicates();
  }

  @Test
  void itStopsWithoutRoomAndOnceTheProgramHasStopped() {
    earnAll();
    room = false;
    rounds(10, 0);
    room = true;
    rounds(10, Duration.ofSeconds(6).toNanos());
    assertThat(fetched).isEmpty();
  }

  private void earnAll() {
    LongStream.range(0, 1000).mapToObj(file::key).forEach(atPeers::add);
    follower.onSharedMiss(file, 500 * BLOCK, 0);
  }

  private void rounds(int count, long nowNanos) {
    for (int i = 0; i < count; i++) {
      follower.round(nowNanos, this);
    }
  }

  @Override
  public boolean holds(BlockKey key) {
    return fetched.contains(key);
  }

  @Override
  public boolean peerHolds(BlockKey key) {
    return atPeers.contains(key);
  }

  @Override
  public boolean isOnItsWay(BlockKey key) {
    return linkIsSlow;
  }

  @Override
  public boolean fetch(FileView file, BlockKey key) {
    return room && fetched.add(key);
  }
}
