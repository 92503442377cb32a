package spacefs.node.blocks;

import java.nio.ByteBuffer;
import java.time.Duration;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import org.jspecify.annotations.Nullable;
import spacefs.cache.Arena;
import spacefs.cache.Block;
import spacefs.cache.ReuseHistory;
import spacefs.core.BlockKey;
import spacefs.core.FileView;

/** Serves reads: starts every fetch that one needs, then copies its blocks out as they come. */
final class CachedReader implements BlockReader {
  private static final Duration MAX_PAUSE = Duration.ofMillis(25);

  private final Arena arena;
  private final MemoryTier memory;
  private final DiskCache disk;
  private final Fetcher fetcher;
  private final ReadAhead readAhead;
  private final Backlog backlog;
  private final AccessRecorder recorder;

  CachedReader(
      Arena arena,
      MemoryTier memory,
      DiskCache disk,
      Fetcher fetcher,
      ReadAhead readAhead,
      Backlog backlog,
      AccessRecorder recorder) {
    this.arena = arena;
    this.memory = memory;
    this.disk = disk;
    this.fetcher = fetcher;
    this.readAhead = readAhead;
    this.backlog = backlog;
    this.recorder = recorder;
  }

  @Override
  public void read(
      FileView file, long offset, ByteBuffer into, @Nullable Siblings siblings, Waiter waiter) {
    int length = (int) Math.max(0, Math.min(into.remaining(), file.sizeBytes() - offset));
    if (length > 0) {
      List<Fetch> started = new ArrayList<>();
      ArrayDeque<CompletableFuture<Block>> blocks = new ArrayDeque<>(5);
      long end = offset + length;
      synchronized (memory) {
        for (long at = offset; at < end; at += step(at, end)) {
          BlockKey key = file.key(BlockKey.indexOf(at));
          recorder.read(key, file.sizeBytes(), at, step(at, end));
          blocks.add(memory.read(key, step(at, end), started));
        }
        readAhead.onRead(file, offset, length, siblings, started);
      }
      if (!started.isEmpty()) {
        fetcher.start(started);
      }
      copy(blocks, offset, end, into, waiter);
      CompletableFuture<Void> pause = started.isEmpty() ? null : backlog.pause(MAX_PAUSE);
      if (pause != null) {
        waiter.await(pause);
      }
    }
    while (into.hasRemaining()) {
      into.put((byte) 0);
    }
  }

  @Override
  public void offer(BlockKey key, ByteBuffer data) {
    Block block = arena.copyOf(key, data);
    recorder.written(key, block.length());
    memory.putWritten(block);
    disk.write(block, ReuseHistory.NEVER);
    block.release();
  }

  @SuppressWarnings("FutureReturnValueIgnored")
  private static void copy(
      ArrayDeque<CompletableFuture<Block>> blocks,
      long offset,
      long end,
      ByteBuffer into,
      Waiter waiter) {
    try {
      for (long at = offset; at < end; at += step(at, end)) {
        CompletableFuture<Block> next = blocks.getFirst();
        Block block =
            next.isDone() && !next.isCompletedExceptionally() ? next.join() : waiter.await(next);
        block.copyTo((int) (at % BlockKey.BLOCK_BYTES), step(at, end), into);
        blocks.removeFirst();
        block.release();
      }
    } finally {
      blocks.forEach(abandoned -> abandoned.thenAccept(Block::release));
    }
  }

  /** How much of {@code [at, end)} lies in the block that holds {@code at}. */
  private static int step(long at, long end) {
    return (int) Math.min(end - at, BlockKey.BLOCK_BYTES - at % BlockKey.BLOCK_BYTES);
  }
}
