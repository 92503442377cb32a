package spacefs.tests.cache;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;
import static spacefs.tests.cache.Caches.MIB;
import static spacefs.tests.cache.Caches.sized;

import com.google.protobuf.ByteString;
import java.nio.ByteBuffer;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.function.Consumer;
import java.util.function.UnaryOperator;
import java.util.stream.IntStream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;
import spacefs.cache.Arena;
import spacefs.cache.DigestKind;
import spacefs.core.BlockKey;
import spacefs.core.BlockVersions;
import spacefs.core.Errno;
import spacefs.core.FileView;
import spacefs.node.blocks.PooledCache;
import spacefs.node.blocks.admin.BundleQueue;
import spacefs.node.blocks.admin.CacheAdmin;
import spacefs.node.blocks.admin.DoesNotFit;
import spacefs.prefetch.Admission;
import spacefs.rpc.ChangedLine;
import spacefs.rpc.Line;

@Timeout(value = 60, threadMode = Timeout.ThreadMode.SEPARATE_THREAD)
class DataPathTest {
  @TempDir Path scratch;
  private Caches caches;

  @BeforeEach
  void start() {
    caches = new Caches(scratch);
  }

  @AfterEach
  void stop() {
    caches.close();
  }

  @Test
  void sixteenNodesThatStartTogetherGetAboutOneCopy() {
    IntStream.range(0, 16).forEach(i -> caches.add(sized(64)));
    FileView file = caches.create(12 * MIB + 5);

    together(caches.members, member -> member.read(file));

    assertThat(caches.sentByServer()).isLessThanOrEqualTo(file.sizeBytes() * 5 / 4);
  }

  @ParameterizedTest
  @EnumSource
  void readersInTinyCachesGetRightBytesAndLeakNothing(DigestKind digest) {
    for (int i = 0; i < 3; i++) {
      caches.add(sized(4).withDigest(digest).withDisk(6 * MIB, scratch.resolve("disk" + i)));
    }
    List<FileView> files = new Random(1).longs(12, 1, 6 * MIB).mapToObj(caches::create).toList();

    together(
        IntStream.range(0, 9).boxed().toList(),
        reader -> {
          Random random = new Random(reader);
          for (int i = 0; i < 150; i++) {
            FileView file = files.get(random.nextInt(files.size()));
            long offset = random.nextBoolean() ? 0 : random.nextLong(file.sizeBytes());
            caches
                .members
                .get(reader % 3)
                .read(file, offset, 1 + random.nextInt(MIB >> random.nextInt(8)));
          }
        });

    for (Caches.Member member : caches.members) {
      assertThat(member.metric("read.peer.bytes")).isPositive();
      assertThat(member.metric("peer.lags")).as("waits that formed a circle").isZero();
      assertThat(member.metric("cache.used.bytes")).isLessThanOrEqualTo(4 * MIB);
      await()
          .until(() -> member.metric("cache.offheap.bytes") == member.metric("cache.used.bytes"));
    }
  }

  @Test
  void aPeerThatFlipsBitsIsCaughtAndLeftAlone() {
    Caches.Member wrong =
        caches.add(
            sized(32),
            tampering(
                frame -> {
                  frame[frame.length - 1] ^= 1;
                  return frame;
                }));
    Caches.Member reader = readBehind(wrong, Duration.ofSeconds(10));

    assertThat(reader.metric("read.peer.bytes")).isZero();
    assertThat(reader.metric("peer.failures")).isBetween(1L, 16L);
  }

  @Test
  void aPeerThatSendsGarbageIsCaught() {
    Caches.Member wrong =
        caches.add(sized(32), tampering(frame -> Arrays.copyOfRange(frame, 3, frame.length)));

    assertThat(readBehind(wrong, Duration.ofSeconds(10)).metric("peer.failures")).isPositive();
  }

  @Test
  void aPeerThatGoesSilentIsOvertaken() {
    Caches.Member silent = caches.add(sized(32), tampering(frame -> new byte[0]));

    assertThat(readBehind(silent, Duration.ofMillis(400)).metric("peer.lags")).isPositive();
  }

  @Test
  void slicesAreSharedCountedEvictedAndReplacedByTheirBlock() throws Exception {
    Caches.Member first = caches.add(sized(32).withDisk(8 * MIB, scratch.resolve("disk")));
    Caches.Member second = caches.add(sized(32));
    FileView file = caches.create(2 * MIB + 5);
    long sliced = 2 * BlockKey.SLICE_BYTES + 5;
    for (Caches.Member member : caches.members) {
      member.read(file, MIB - 10, 20);
      member.read(file, 2 * MIB + 1, 100);
    }
    assertThat(caches.sentByServer()).isEqualTo(sliced);
    assertThat(second.metric("read.peer.bytes")).isEqualTo(sliced);
    assertThat(first.cache.admin().where(List.of(file)))
        .extracting(CacheAdmin.Share::heldBytes)
        .containsExactly(sliced, sliced);

    assertThat(first.cache.admin().evict(List.of(file), false).get(0).heldBytes()).isZero();
    assertThat(first.metric("cache.used.bytes")).isZero();

    second.cache.admin().warm(List.of(file), false, done -> {});
    assertThat(second.metric("cache.used.bytes")).isEqualTo(Arena.chargeForFile(file.sizeBytes()));
  }

  @Test
  void aScanDoesNotFetchWhatIsHereInSlices() {
    Caches.Member member = caches.add(sized(32));
    FileView file = caches.create(2 * MIB);
    int half = BlockKey.BLOCK_BYTES / 2;
    member.read(file, MIB + half, half);
    member.read(file, MIB, half);

    member.read(file);

    assertThat(caches.sentByServer()).isEqualTo(file.sizeBytes());
  }

  @Test
  void aNodeThatReadsAPeersColumnGetsItsOthersToo() {
    Caches.Member first = caches.add(sized(64));
    FileView file = caches.create(32 * MIB);
    first.read(file, 2 * MIB, MIB);
    first.read(file, 11 * MIB, 2 * MIB);
    first.read(file, 23 * MIB, MIB);
    Caches.Member second = caches.add(sized(64));
    second.read(file, 11 * MIB, 2 * MIB);
    await().untilAsserted(() -> assertThat(second.metric("cache.used.bytes")).isEqualTo(4 * MIB));
    assertThat(second.metric("prefetch.fetched.bytes")).isEqualTo(2 * MIB);
    assertThat(second.metric("read.server.bytes")).as("even after a digest's false hit").isZero();
  }

  @Test
  void aNodeThatLeavesHandsOnItsOriginals() {
    Caches.Member leaver = caches.add(sized(32));
    Caches.Member stayer = caches.add(sized(32));
    FileView file = caches.create(8 * MIB);
    leaver.read(file);

    leaver.cache.close();
    leaver.listener.shutdownNow();
    stayer.read(file);

    assertThat(stayer.metric("read.local.bytes")).isEqualTo(file.sizeBytes());
  }

  @Test
  void theServersRefusalsAndAbsenceReachTheReader() {
    Caches.Member member = caches.add(sized(32));
    FileView file = caches.create(MIB);
    FileView stale = new FileView(Caches.EXPORT, file.file(), MIB, BlockVersions.all(2));

    assertThatThrownBy(() -> member.read(stale)).extracting("errno").isEqualTo(Errno.ESTALE);
    caches.server.shutdownNow();
    assertThatThrownBy(() -> member.read(file)).extracting("errno").isEqualTo(Errno.ENOTCONN);
    await().until(() -> member.metric("prefetch.held.bytes") == 0);
  }

  @Test
  void jobsWaitForRoomAndShareFiles() throws Exception {
    Caches.Member member = caches.add(sized(32));
    BundleQueue queue = member.cache.bundles();
    FileView shared = caches.create(20 * MIB);
    FileView other = caches.create(10 * MIB);
    assertThatThrownBy(() -> queue.submit(0, "", 1, List.of(shared, other)))
        .isInstanceOf(DoesNotFit.class);

    BundleQueue.Job first = queue.submit(0, "first", 1, List.of(shared));
    first.load(done -> {});
    BundleQueue.Job blocked = queue.submit(0, "blocked", 1, List.of(other));
    BundleQueue.Job sharing = queue.submit(0, "sharing", 1, List.of(shared));
    assertThat(queue.list())
        .extracting(BundleQueue.Status::state)
        .containsExactly(
            BundleQueue.State.RUNNING,
            BundleQueue.State.WAITING_FOR_ROOM,
            BundleQueue.State.LOADING);

    first.close();
    member.read(caches.create(40 * MIB));
    assertThat(member.cache.admin().evict(List.of(shared), false).get(0).pinnedBytes())
        .isEqualTo(20 * MIB);
    assertThat(blocked.awaitAdmission(Duration.ZERO)).isFalse();

    sharing.close();
    assertThat(blocked.awaitAdmission(Duration.ZERO)).isTrue();
    assertThat(member.cache.admin().evict(List.of(shared), false).get(0).heldBytes()).isZero();
  }

  @Test
  void theTasksOfOneJobAreNotPartedByAJobThatCameBetweenThem() throws Exception {
    BundleQueue queue = caches.add(sized(32).withAdmission(Admission.FCFS)).cache.bundles();
    List<FileView> shared = List.of(caches.create(20 * MIB));
    queue.submit(1000, "rank 0", 1, shared).load(done -> {});
    BundleQueue.Job between = queue.submit(1000, "between", 1, List.of(caches.create(20 * MIB)));

    assertThat(queue.submit(1000, "rank 1", 1, shared).awaitAdmission(Duration.ZERO)).isTrue();
    assertThat(queue.submit(1001, "another's", 1, shared).awaitAdmission(Duration.ZERO)).isFalse();
    assertThat(between.awaitAdmission(Duration.ZERO)).isFalse();
  }

  @Test
  void aJobWhoseFilesHaveOutgrownItsRoomWaitsAgainInItsPlace() throws Exception {
    Caches.Member member = caches.add(sized(32));
    BundleQueue queue = member.cache.bundles();
    BundleQueue.Job other = queue.submit(0, "other", 1, List.of(caches.create(10 * MIB)));
    BundleQueue.Job job = queue.submit(0, "job", 1, List.of(caches.create(10 * MIB)));

    job.update(List.of(caches.create(20 * MIB)));
    assertThat(job.status().state()).isEqualTo(BundleQueue.State.WAITING_FOR_ROOM);
    other.close();

    assertThat(job.awaitAdmission(Duration.ZERO)).isTrue();
    assertThat(member.metric("cache.pinned.bytes")).isEqualTo(20 * MIB);
  }

  @Test
  void aWarmMustFitBesideThePinsOfOtherFiles() throws Exception {
    PooledCache cache = caches.add(sized(32)).cache;
    FileView pinned = caches.create(20 * MIB);
    cache.bundles().pin(0, Set.of(), Map.of(ByteString.copyFromUtf8("a"), pinned), done -> {});

    assertThat(
            cache
                .admin()
                .warm(List.of(pinned, caches.create(MIB)), false, done -> {})
                .get(0)
                .heldBytes())
        .isEqualTo(21 * MIB);
    assertThatThrownBy(
            () -> cache.admin().warm(List.of(caches.create(20 * MIB)), false, done -> {}))
        .isInstanceOf(DoesNotFit.class);
  }

  @Test
  void aWarmOfTheClusterKeepsItsPeersThroughTheServersAbsence() throws Exception {
    Caches.Member member = caches.add(sized(32));
    caches.add(sized(32));
    caches.outages.set(64);

    assertThat(member.cache.admin().warm(List.of(caches.create(48 * MIB)), true, done -> {}))
        .allSatisfy(share -> assertThat(share.heldBytes()).isGreaterThanOrEqualTo(8 * MIB));
  }

  @Test
  void aUserCannotUndoAnothersPin() throws Exception {
    BundleQueue queue = caches.add(sized(32)).cache.bundles();
    ByteString directory = ByteString.copyFromUtf8("data");
    queue.pin(
        1000,
        Set.of(),
        Map.of(ByteString.copyFromUtf8("data/a"), caches.create(20 * MIB)),
        done -> {});
    BundleQueue.Job job = queue.submit(1001, "", 1, List.of(caches.create(20 * MIB)));

    assertThat(job.status().state()).isEqualTo(BundleQueue.State.WAITING_FOR_UNPIN);
    assertThat(queue.unpin(1001, Set.of(directory))).isEmpty();
    assertThat(queue.unpin(1000, Set.of(directory.substring(0, 3)))).isEmpty();
    assertThat(queue.unpin(1000, Set.of(directory))).hasSize(1);
    assertThat(job.awaitAdmission(Duration.ZERO)).isTrue();
  }

  @Test
  void pinningAgainReplacesAPinOnlyIfItSucceeds() throws Exception {
    Caches.Member member = caches.add(sized(32));
    BundleQueue queue = member.cache.bundles();
    ByteString path = ByteString.copyFromUtf8("a");
    FileView small = caches.create(2 * MIB);
    FileView stale = new FileView(Caches.EXPORT, small.file(), MIB, BlockVersions.all(2));
    queue.pin(0, Set.of(), Map.of(path, small), done -> {});

    assertThatThrownBy(() -> queue.pin(0, Set.of(), Map.of(path, stale), done -> {}))
        .extracting("errno")
        .isEqualTo(Errno.ESTALE);
    assertThat(member.metric("cache.pinned.bytes")).isEqualTo(2 * MIB);
    for (int mebibytes : List.of(20, 21, 0)) {
      queue.pin(0, Set.of(), Map.of(path, caches.create((long) mebibytes * MIB)), done -> {});
      assertThat(member.metric("cache.pinned.bytes")).isEqualTo((long) mebibytes * MIB);
    }
  }

  @Test
  void aLoadOutlastsTheServersAbsence() throws Exception {
    Caches.Member member = caches.add(sized(32));
    FileView file = caches.create(4 * MIB);
    caches.outages.set(3);

    assertThat(member.cache.admin().warm(List.of(file), false, done -> {}).get(0).heldBytes())
        .isEqualTo(4 * MIB);
    assertThat(caches.outages).hasValueLessThan(0);
  }

  /** Has a new member read, and check, a file that {@code holder} has read before it. */
  private Caches.Member readBehind(Caches.Member holder, Duration patience) {
    Caches.Member reader = caches.add(sized(32).withPeerPatience(patience));
    FileView file = caches.create(8 * MIB);
    holder.read(file);
    reader.read(file);
    return reader;
  }

  /** Passes each frame that a peer sends through {@code change}. */
  private static UnaryOperator<Line> tampering(UnaryOperator<byte[]> change) {
    return line ->
        new ChangedLine(
            line,
            frame ->
                new Line.Message(
                    List.of(ByteBuffer.wrap(change.apply(ChangedLine.bytesOf(frame)))), () -> {}));
  }

  private static <T> void together(List<T> items, Consumer<T> action) {
    ExecutorService threads = Executors.newCachedThreadPool();
    try {
      items.stream()
          .map(item -> CompletableFuture.runAsync(() -> action.accept(item), threads))
          .toList()
          .forEach(CompletableFuture::join);
    } finally {
      threads.shutdownNow();
    }
  }
}
