package spacefs.fuse.kernel;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.google.common.util.concurrent.Uninterruptibles;
import com.google.protobuf.ByteString;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.time.Instant;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.stream.IntStream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.io.TempDir;
import spacefs.core.Errno;
import spacefs.core.FsException;
import spacefs.core.Threads;
import spacefs.fuse.Fusermount;
import spacefs.fuse.Mount;
import spacefs.fuse.MountOptions;
import spacefs.vfs.Caller;
import spacefs.vfs.Entry;
import spacefs.vfs.FileSystem;
import spacefs.vfs.Stat;

/** Mounts a filesystem whose lookups hang, to see that the device is still read. */
@Timeout(value = 60, threadMode = Timeout.ThreadMode.SEPARATE_THREAD)
@Tag("mounts")
class WorkersTest {
  private static final Stat ROOT =
      new Stat(
          1,
          040755,
          2,
          0,
          0,
          0,
          0,
          0,
          Instant.EPOCH,
          Instant.EPOCH,
          Instant.EPOCH,
          null,
          Long.MAX_VALUE);

  @TempDir Path mountPoint;
  private final AtomicInteger hanging = new AtomicInteger();
  private final AtomicInteger interrupted = new AtomicInteger();
  private final CountDownLatch release = new CountDownLatch(1);
  private Mount mount;

  @BeforeEach
  void mount() {
    FileSystem fs =
        DispatcherTest.fileSystem(
            (name, args) ->
                switch (name) {
                  case "lookup" -> lookup((Caller) args[0], (ByteString) args[2]);
                  case "getxattr" -> throw new FsException(Errno.ENODATA);
                  default -> ROOT;
                });
    mount = KernelMount.mount(fs, mountPoint, new MountOptions("a, b", false, List.of()));
  }

  @AfterEach
  void unmount() throws Exception {
    release.countDown();
    Fusermount.unmount(mountPoint, true);
    mount.ended().get(10, TimeUnit.SECONDS);
  }

  @Test
  void moreCallsThanThreadsAllFinishAndAKillStillGetsThrough() throws Exception {
    Process victim = new ProcessBuilder("stat", mountPoint + "/victim").start();
    await().until(() -> hanging.get() == 1);
    List<CompletableFuture<Boolean>> calls =
        IntStream.range(0, Workers.MAX_THREADS + 50)
            .mapToObj(
                i ->
                    CompletableFuture.supplyAsync(
                        () -> Files.notExists(mountPoint.resolve("f" + i)), Threads.each("caller")))
            .toList();
    await().atMost(Duration.ofMinutes(1)).until(() -> hanging.get() == Workers.MAX_THREADS - 1);
    victim.destroy();
    assertThat(victim.waitFor(10, TimeUnit.SECONDS)).isTrue();
    release.countDown();
    assertThat(calls).allMatch(CompletableFuture::join);
    await()
        .atMost(Duration.ofMinutes(1))
        .until(
            () ->
                Thread.getAllStackTraces().keySet().stream()
                        .filter(thread -> thread.getName().startsWith("fuse-"))
                        .count()
                    <= 4);
  }

  @Test
  void aHarmlessSignalInterruptsButDoesNotKill() throws Exception {
    Process shell =
        new ProcessBuilder(
                "bash", "-c", "trap : TERM; test ! -e \"$0/f\" && exit 7", mountPoint.toString())
            .start();
    await().until(() -> hanging.get() == 1);
    shell.destroy();
    await().until(() -> interrupted.get() >= 2);
    release.countDown();
    assertThat(shell.waitFor()).isEqualTo(7);
  }

  @Test
  void aSignalThatDumpsCoreKills() throws Exception {
    Process victim =
        new ProcessBuilder("sh", "-c", "ulimit -c 0; exec stat \"$0/f\"", mountPoint.toString())
            .start();
    await().until(() -> hanging.get() == 1);
    new ProcessBuilder("sh", "-c", "kill -ABRT " + victim.pid()).start();
    assertThat(victim.waitFor(10, TimeUnit.SECONDS)).isTrue();
  }

  @Test
  void aCallThatBlocksInABurstOfQuickOnesHoldsNobodyUp() throws Exception {
    for (int round = 1; round <= 10; round++) {
      for (int i = 0; i < 3000; i++) {
        assertThat(Files.notExists(mountPoint.resolve("quick"))).isTrue();
      }
      Path slow = mountPoint.resolve("slow" + round);
      new Thread(() -> assertThat(slow).doesNotExist()).start();
      while (hanging.get() < round) {
        assertThat(Files.notExists(mountPoint.resolve("quick"))).isTrue();
      }
    }
  }

  private Entry lookup(Caller caller, ByteString name) {
    return name.toStringUtf8().equals("quick") ? new Entry(0, null, 0) : hang(caller);
  }

  private Entry hang(Caller caller) {
    hanging.incrementAndGet();
    while (!Uninterruptibles.awaitUninterruptibly(release, Duration.ofMillis(200))
        && !caller.killed()) {
      interrupted.addAndGet(caller.interrupted() ? 1 : 0);
    }
    hanging.decrementAndGet();
    return new Entry(0, null, 0);
  }
}
