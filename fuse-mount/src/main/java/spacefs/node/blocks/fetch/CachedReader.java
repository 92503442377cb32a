package spacefs.node.blocks.fetch;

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
import spacefs.node.blocks.BlockReader;
import spacefs.node.blocks.memory.Backlog;
import spacefs.node.blocks.memory.DiskCache;
import spacefs.node.blocks.memory.Fetch;
import spacefs.node.blocks.memory.MemoryTier;
import spacefs.prefetch.Slicing;

/** Serves reads: starts every fetch that one needs, then copies its blocks out as they come. */
public final class CachedReader implements BlockReader {
  private static final Duration MAX_PAUSE = Duration.ofMillis(25);

  /** Some bytes of a block or a slice, which was {@code missed} if this read began its fetch. */
  private record Part(
      BlockKey key, boolean missed, CompletableFuture<Block> block, int offset, int length) {}

  private final Arena arena;
  private final MemoryTier memory;
  private final DiskCache disk;
  private final Fetcher fetcher;
  private final ReadAhead readAhead;
  private final TrailPrefetch trails;
  private final Backlog backlog;
  private final AccessRecorder recorder;

  public CachedReader(
      Arena arena,
      MemoryTier memory,
      DiskCache disk,
      Fetcher fetcher,
      ReadAhead readAhead,
      TrailPrefetch trails,
      Backlog backlog,
      AccessRecorder recorder) {
    this.arena = arena;
    this.memory = memory;
    this.disk = disk;
    this.fetcher = fetcher;
    this.readAhead = readAhead;
    this.trails = trails;
    this.backlog = backlog;
    this.recorder = recorder;
  }

  @Override
  public void read(
      FileView file, long offset, ByteBuffer into, @Nullable Siblings siblings, Waiter waiter) {
    int length = (int) Math.max(0, Math.min(into.remaining(), file.sizeBytes() - offset));
    if (length > 0) {
      List<Fetch> started = new ArrayList<>();
      ArrayDeque<Part> parts = new ArrayDeque<>(5);
      long end = offset + length;
      synchronized (memory) {
        for (long at = offset; at < end; ) {
          int count = step(at, end, BlockKey.BLOCK_BYTES);
          readInBlock(file, at, count, parts, started);
          at += count;
        }
        readAhead.onRead(file, offset, length, siblings, started);
        for (Part part : parts) {
          trails.onRead(file, part.key, part.missed, started);
        }
      }
      if (!started.isEmpty()) {
        fetcher.start(started);
      }
      copy(parts, into, waiter);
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

  private void readInBlock(
      FileView file, long offset, int length, ArrayDeque<Part> parts, List<Fetch> started) {
    BlockKey block = file.key(BlockKey.indexOf(offset));
    recorder.read(block, file.sizeBytes(), offset, length);
    boolean sliced =
        file.blockCount() > 1
            && Slicing.slices(file.sizeBytes(), offset, length, memory.knownOf(file));
    for (long at = offset; at < offset + length; ) {
      BlockKey key =
          sliced ? block.withSlice((int) (at - block.offset()) / BlockKey.SLICE_BYTES) : block;
      int count = step(at, offset + length, key.maxBytes());
      int before = started.size();
      CompletableFuture<Block> coming = memory.read(key, count, started);
      parts.add(new Part(key, started.size() > before, coming, (int) (at - key.offset()), count));
      at += count;
    }
  }

  @SuppressWarnings("FutureReturnValueIgnored")
  private static void copy(ArrayDeque<Part> parts, ByteBuffer into, Waiter waiter) {
    try {
      while (!parts.isEmpty()) {
        Part part = parts.getFirst();
        CompletableFuture<Block> next = part.block;
        Block block =
            next.isDone() && !next.isCompletedExceptionally() ? next.join() : waiter.await(next);
        block.copyTo(part.offset, part.length, into);
        parts.removeFirst();
        block.release();
      }
    } finally {
      parts.forEach(abandoned -> abandoned.block.thenAccept(Block::release));
    }
  }

  /** How much of {@code [at, end)} lies before the next multiple of {@code unit}. */
  private static int step(long at, long end, int unit) {
    return (int) Math.min(end - at, unit - at % unit);
  }
}
