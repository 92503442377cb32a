package spacefs.node.blocks.admin;

import com.google.common.base.Stopwatch;
import java.time.Duration;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Collection;
import java.util.Deque;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutionException;
import java.util.function.Function;
import java.util.function.LongConsumer;
import spacefs.core.BlockKey;
import spacefs.core.Errno;
import spacefs.core.FileView;
import spacefs.core.FsException;
import spacefs.node.blocks.memory.MemoryTier;
import spacefs.rpc.proto.ManageRequest;
import spacefs.rpc.wire.BlockWire;

/** Cuts files into requests of a bounded size, and keeps a bounded number of those under way. */
final class Batches {
  private static final int MAX_UNDER_WAY = 8;
  private static final int LOAD_BYTES = 2 << 20;

  /** A batch is tried for this long while its server is away, which outlasts a restart. */
  private static final Duration TIMEOUT = Duration.ofMinutes(1);

  private static final Duration RETRY_PAUSE = Duration.ofMillis(200);

  /** Some blocks, and how many bytes of its file each covers. */
  record Batch(List<BlockKey> keys, List<Integer> lengths) {
    long bytes() {
      return lengths.stream().mapToLong(Integer::longValue).sum();
    }

    ManageRequest request(ManageRequest.Action action) {
      return ManageRequest.newBuilder()
          .setAction(action)
          .addAllKeys(BlockWire.encode(keys))
          .addAllLengths(lengths)
          .build();
    }
  }

  private record Started(Batch batch, CompletableFuture<?> done) {}

  private final Function<Batch, CompletableFuture<?>> action;
  private final LongConsumer progress;
  private final Deque<Started> underWay = new ArrayDeque<>();
  private long doneBytes;

  private Batches(Function<Batch, CompletableFuture<?>> action, LongConsumer progress) {
    this.action = action;
    this.progress = progress;
  }

  /** For an action that moves the blocks. {@code progress} is told the bytes done so far. */
  static void load(
      Collection<FileView> files,
      LongConsumer progress,
      Function<Batch, CompletableFuture<?>> action)
      throws InterruptedException {
    new Batches(action, progress).run(files, LOAD_BYTES);
  }

  /** For an action that only names the blocks. */
  static void name(Collection<FileView> files, Function<Batch, CompletableFuture<?>> action)
      throws InterruptedException {
    new Batches(action, done -> {}).run(files, Long.MAX_VALUE);
  }

  private void run(Collection<FileView> files, long maxBytes) throws InterruptedException {
    Batch batch = new Batch(new ArrayList<>(), new ArrayList<>());
    long bytes = 0;
    for (FileView file : files) {
      for (long index = 0; index < file.blockCount(); index++) {
        int length = MemoryTier.lengthOf(file, index);
        batch.keys.add(file.key(index));
        batch.lengths.add(length);
        bytes += length;
        if (bytes >= maxBytes || batch.keys.size() == BlockWire.MAX_KEYS) {
          start(batch);
          batch = new Batch(new ArrayList<>(), new ArrayList<>());
          bytes = 0;
        }
      }
    }
    if (!batch.keys.isEmpty()) {
      start(batch);
    }
    awaitAllBut(0);
  }

  private void start(Batch batch) throws InterruptedException {
    underWay.add(new Started(batch, action.apply(batch)));
    awaitAllBut(MAX_UNDER_WAY - 1);
  }

  private void awaitAllBut(int left) throws InterruptedException {
    while (underWay.size() > left) {
      Started oldest = underWay.removeFirst();
      await(oldest);
      doneBytes += oldest.batch.bytes();
      progress.accept(doneBytes);
    }
  }

  private void await(Started started) throws InterruptedException {
    CompletableFuture<?> done = started.done;
    Stopwatch failing = Stopwatch.createUnstarted();
    while (true) {
      try {
        done.get();
        return;
      } catch (ExecutionException e) {
        if (!(e.getCause() instanceof FsException cause)) {
          throw new FsException(Errno.EIO, "the cache could not do it: " + e.getCause(), e);
        } else if (cause.errno() != Errno.ENOTCONN || failing.elapsed().compareTo(TIMEOUT) > 0) {
          throw cause;
        } else if (!failing.isRunning()) {
          failing.start();
        }
      }
      Thread.sleep(RETRY_PAUSE.toMillis());
      progress.accept(doneBytes);
      done = action.apply(started.batch);
    }
  }
}
