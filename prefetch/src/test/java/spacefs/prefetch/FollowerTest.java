package spacefs.prefetch;

import static org.assertj.core.api.Assertions.assertThat;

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
    rounds(10);
    assertThat(fetched).isEmpty();

    follower.onSharedMiss(file, BLOCK);
    rounds(10);
    assertThat(fetched).containsExactly(file.key(3).withSlice(5), file.key(300), file.key(900));
  }

  @Test
  void aSlowLinkGetsOneBlockAtATimeAndAFastOneMore() {
    earnAll();
    linkIsSlow = true;
    rounds(10);
    assertThat(fetched).hasSizeBetween(1, 2);

    linkIsSlow = false;
    rounds(15);
    assertThat(fetched).hasSizeGreaterThan(200).doesNotHaveDuplicates();
  }

  @Test
  void itStopsWithoutRoomAndOnceTheProgramHasStopped() {
    earnAll();
    room = false;
    rounds(25);
    room = true;
    rounds(10);
    assertThat(fetched).isEmpty();
  }

  @Test
  void onlyTheFilesThatAreNamedAreStopped() {
    earnAll();
    follower.stop(other -> !other.equals(file));
    rounds(1);
    assertThat(fetched).isNotEmpty();

    fetched.clear();
    follower.stop(file::equals);
    rounds(5);
    assertThat(fetched).isEmpty();
  }

  private void earnAll() {
    LongStream.range(0, 1000).mapToObj(file::key).forEach(atPeers::add);
    follower.onSharedMiss(file, 500 * BLOCK);
  }

  private void rounds(int count) {
    for (int i = 0; i < count; i++) {
      follower.round(this);
    }
  }

  @Override
  public boolean holds(FileView file, BlockKey key) {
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
