package spacefs.prefetch;

import static org.assertj.core.api.Assertions.assertThat;

import java.util.ArrayDeque;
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
import org.junit.jupiter.params.provider.ValueSource;
import spacefs.core.BlockKey;
import spacefs.core.FileId;

class TrailFollowerTest implements TrailFollower.Sink {
  private static final int FILES = 4000;

  private final TrailFollower follower = new TrailFollower();
  private final List<BlockKey> leader = shuffled(0);
  private final Set<BlockKey> cached = new HashSet<>();
  private final ArrayDeque<BlockKey> asked = new ArrayDeque<>();
  private int leaderHasRead = FILES;
  private boolean room = true;
  private int misses;
  private int roundTrips;
  private int trails;

  @Test
  void aReaderInTheSameOrderMissesTwiceAndGetsTheRestInBatches() {
    leader.forEach(this::read);
    assertThat(misses).isEqualTo(2);
    assertThat(roundTrips).isLessThan(FILES / 25);
  }

  @ParameterizedTest
  @ValueSource(longs = {1, 2, 3})
  void swappedAndSkippedReadsDoNotLoseTheTrail(long seed) {
    Random random = new Random(seed);
    List<BlockKey> order = new ArrayList<>(leader);
    order.removeIf(key -> random.nextInt(5) == 0);
    for (int at = 0; at + 8 <= order.size(); at += 8) {
      Collections.shuffle(order.subList(at, at + 8), random);
    }
    order.forEach(this::read);
    assertThat(misses).isLessThan(FILES / 100);
  }

  @ParameterizedTest
  @ValueSource(longs = {1, 2, 3})
  void aReaderInAnotherOrderFetchesLittleAndSeldomAsks(long seed) {
    shuffled(seed).subList(0, 500).forEach(this::read);
    assertThat(cached).hasSizeLessThan(600);
    assertThat(trails).isLessThan(500 / 4);
  }

  @Test
  void aReaderOfEveryTenthFileFetchesAtMostTwoMoreForEach() {
    IntStream.range(0, FILES / 10).forEach(i -> read(leader.get(10 * i)));
    assertThat(cached).hasSizeLessThan(FILES / 10 * 3 + 10);
  }

  @Test
  void twoProgramsFollowTwoTrails() {
    for (int i = 0; i < FILES / 2; i++) {
      read(leader.get(i));
      read(leader.get(FILES / 2 + i));
    }
    assertThat(misses).isEqualTo(4);
  }

  @Test
  void aReaderCloseBehindTheLeaderStillMissesFewFiles() {
    for (int i = 0; i < FILES; i++) {
      leaderHasRead = Math.min(FILES, i + 20);
      read(leader.get(i));
    }
    assertThat(misses).isLessThan(FILES / 10);
  }

  @Test
  void followingGoesOnWhenThereIsRoomAgain() {
    room = false;
    leader.subList(0, 300).forEach(this::read);
    assertThat(cached).hasSize(300);

    room = true;
    leader.subList(300, FILES).forEach(this::read);
    assertThat(misses).isLessThan(305);
  }

  private static List<BlockKey> shuffled(long seed) {
    List<BlockKey> keys = new ArrayList<>();
    LongStream.range(0, FILES).forEach(i -> keys.add(new BlockKey(1, new FileId(i, 0), 1, 0)));
    Collections.shuffle(keys, new Random(seed));
    return keys;
  }

  private void read(BlockKey key) {
    int before = cached.size();
    boolean missed = cached.add(key);
    misses += missed ? 1 : 0;
    follower.onRead(key, missed, this);
    roundTrips += cached.size() > before ? 1 : 0;
    while (!asked.isEmpty()) {
      BlockKey after = asked.remove();
      int from = leader.indexOf(after) + 1;
      before = cached.size();
      trails++;
      follower.onTrail(after, leader.subList(from, Math.min(leaderHasRead, from + 128)), 7, this);
      roundTrips += cached.size() > before ? 1 : 0;
    }
  }

  @Override
  public boolean holds(BlockKey key) {
    return cached.contains(key);
  }

  @Override
  public boolean fetch(BlockKey key, long sender) {
    assertThat(sender).isEqualTo(7);
    return room && cached.add(key);
  }

  @Override
  public void askForTrail(BlockKey key) {
    asked.add(key);
  }
}
