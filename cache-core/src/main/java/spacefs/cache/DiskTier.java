package spacefs.cache;

import com.codahale.metrics.Counter;
import java.io.IOException;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Arrays;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.LongConsumer;
import java.util.function.LongSupplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import spacefs.core.BlockKey;

/**
 * Blocks on a local disk, in {@link Segment}s of which the least recently read goes first. Opening
 * reads only the indexes. No failure of the disk reaches the caller: a block that cannot be read
 * back intact is a miss, and writing pauses after an error.
 *
 * <p>Any thread may read. One thread at a time may {@link #open}, {@link #put}, {@link #remove} or
 * {@link #close}. The lock guards only the index, and is never held during I/O or a callback.
 */
public final class DiskTier implements LowerTier, AutoCloseable {
  /** Keeps the index within 64 MiB. */
  public static final int MAX_BLOCKS = 3_000_000;

  private static final Logger log = LoggerFactory.getLogger(DiskTier.class);

  private static final Duration PAUSE_AFTER_ERROR = Duration.ofSeconds(5);
  private static final Duration SETTLING = Duration.ofSeconds(30);

  private final TierDirectory directory;
  private final long capacityBytes;
  private final long segmentBytes;
  private final LongSupplier nanos;
  private final LongConsumer changed;
  private final Counter errors;

  /** From a block's id to its segment's number and its offset there. */
  private final LongMap places = new LongMap();

  private final Map<Integer, Segment> segments = new ConcurrentHashMap<>();
  private final AtomicLong usedBytes = new AtomicLong();

  /** Those that have nothing left to read, until the writer deletes them. */
  private final Set<Segment> spent = ConcurrentHashMap.newKeySet();

  private boolean loaded;

  /** The capacity, or less if the filesystem has no room for that. */
  private long ceilingBytes;

  private long measuredAtNanos;
  private long discardedAtNanos;
  private @Nullable Segment open;
  private int lastNumber;
  private long pausedUntilNanos;

  /** Touches no disk yet. {@code changed} is told the id of each block that comes or goes. */
  public DiskTier(
      Path directory,
      long capacityBytes,
      LongSupplier nanos,
      LongConsumer changed,
      Counter errors) {
    this.directory = new TierDirectory(directory);
    this.capacityBytes = capacityBytes;
    this.segmentBytes = Math.max(1 << 20, Math.min(capacityBytes / 32, 256 << 20));
    this.nanos = nanos;
    this.changed = changed;
    this.errors = errors;
    pausedUntilNanos = nanos.getAsLong();
    discardedAtNanos = pausedUntilNanos - SETTLING.toNanos();
    measuredAtNanos = pausedUntilNanos;
  }

  /** Takes up what an earlier mount has left. If that fails, {@link #put} tries again later. */
  public void open() {
    try {
      load();
    } catch (IOException e) {
      writeFailed(e);
    }
  }

  @Override
  public boolean contains(long id) {
    return placeOf(id) != 0;
  }

  @Override
  public synchronized long[] ids() {
    return places.keys();
  }

  public long usedBytes() {
    return usedBytes.get();
  }

  /** Returns the block, which the caller releases, if it is here and intact. */
  public @Nullable Block read(BlockKey key, Arena arena) {
    long id = BlockIds.of(key);
    long place = placeOf(id);
    Segment segment = segmentAt(place);
    if (segment == null) {
      return null;
    }
    try {
      Block block = segment.read(key, (int) place, arena);
      segment.usedAtNanos = nanos.getAsLong();
      return block;
    } catch (IOException e) {
      if (e instanceof NoSuchFileException) {
        spent.add(segment);
      }
      if (forget(id, segment)) {
        failed(e);
        changed.accept(id);
      }
      return null;
    }
  }

  /**
   * Writes the block if that is worth it. Once the tier is full, it takes what memory would: new
   * blocks, and those that come round much sooner than its oldest.
   *
   * @param gapNanos the time since the block was last fetched, or {@link ReuseHistory#NEVER}
   */
  public void put(Block block, long gapNanos) {
    long id = BlockIds.of(block.key());
    long now = nanos.getAsLong();
    if (contains(id) || now - pausedUntilNanos < 0) {
      return;
    }
    long bytes = (long) Segment.HEADER_BYTES + block.length() + Segment.INDEX_RECORD_BYTES;
    try {
      if (!loaded) {
        load();
      }
      measureRoom(now);
      discardSpent();
      while (isFull(bytes)) {
        Segment oldest = leastRecentlyUsed();
        if (oldest == null
            || (gapNanos != ReuseHistory.NEVER
                && !ReuseHistory.outranks(gapNanos, now - oldest.usedAtNanos))) {
          return;
        }
        discard(oldest);
      }
      Segment segment = writable();
      usedBytes.addAndGet(bytes);
      index(id, segment, segment.append(id, block));
      segment.usedAtNanos = now;
      changed.accept(id);
    } catch (IOException e) {
      writeFailed(e);
    }
  }

  /** A segment's room comes back once all its blocks are gone. */
  public void remove(long id) {
    Segment segment = segmentAt(placeOf(id));
    if (segment == null || !forget(id, segment)) {
      return;
    }
    changed.accept(id);
    try {
      if (!spent.contains(segment)) {
        usedBytes.addAndGet(Segment.INDEX_RECORD_BYTES);
        segment.appendRemoval(id);
      }
      discardSpent();
    } catch (IOException e) {
      writeFailed(e);
    }
  }

  @Override
  public void close() {
    seal();
    try {
      directory.unlock();
    } catch (IOException e) {
      failed(e);
    }
  }

  private void seal() {
    Segment closing = open;
    open = null;
    try {
      if (closing != null) {
        closing.seal();
        if (closing.ids().length == 0) {
          discard(closing);
        }
      }
    } catch (IOException e) {
      failed(e);
    }
  }

  private void load() throws IOException {
    directory.lock();
    for (int number : directory.segmentNumbers()) {
      lastNumber = number;
      Segment segment = new Segment(directory.path, number, nanos.getAsLong());
      segments.put(number, segment);
      try {
        segment.load((id, offset) -> index(id, segment, offset));
        Arrays.stream(segment.ids()).forEach(changed);
      } catch (IOException e) {
        failed(e);
      }
      usedBytes.addAndGet(segment.sizeBytes());
      noteIfSpent(segment);
    }
    loaded = true;
    measureRoom(nanos.getAsLong());
    discardSpent();
    for (Segment oldest; isFull(0) && (oldest = leastRecentlyUsed()) != null; ) {
      discard(oldest);
    }
  }

  private synchronized long placeOf(long id) {
    return places.get(id);
  }

  private @Nullable Segment segmentAt(long place) {
    return segments.get((int) (place >>> 32));
  }

  private synchronized void index(long id, Segment segment, int offset) {
    Segment before = segmentAt(placeOf(id));
    if (before != null) {
      forget(id, before);
    }
    if (offset >= 0) {
      places.put(id, (long) segment.number << 32 | offset);
      segment.liveBlocks++;
      spent.remove(segment);
    }
  }

  private synchronized boolean forget(long id, Segment segment) {
    boolean there = places.get(id) >>> 32 == segment.number;
    if (there) {
      places.remove(id);
      segment.liveBlocks--;
      noteIfSpent(segment);
    }
    return there;
  }

  private synchronized void noteIfSpent(Segment segment) {
    if (segment.liveBlocks == 0) {
      spent.add(segment);
    }
  }

  private synchronized int blockCount() {
    return places.size();
  }

  private boolean isFull(long extraBytes) {
    return usedBytes.get() + extraBytes > ceilingBytes || blockCount() >= MAX_BLOCKS;
  }

  /** Some filesystems show a deletion's room only later, so after one the answer stands a while. */
  private void measureRoom(long nowNanos) {
    if (nowNanos - Math.min(discardedAtNanos, measuredAtNanos) >= SETTLING.toNanos()) {
      ceilingBytes = Math.min(capacityBytes, usedBytes.get() + directory.spareBytes());
      measuredAtNanos = nowNanos;
    }
  }

  private @Nullable Segment leastRecentlyUsed() {
    return segments.values().stream()
        .min(Comparator.comparingLong(segment -> segment.usedAtNanos))
        .orElse(null);
  }

  private void discardSpent() {
    List.copyOf(spent).forEach(this::discard);
  }

  private void discard(Segment segment) {
    Arrays.stream(segment.ids()).filter(id -> forget(id, segment)).forEach(changed);
    spent.remove(segment);
    if (segment == open) {
      open = null;
    }
    if (segments.remove(segment.number, segment)) {
      discardedAtNanos = nanos.getAsLong();
      usedBytes.addAndGet(-segment.sizeBytes());
      try {
        segment.delete();
      } catch (IOException e) {
        failed(e);
      }
    }
  }

  private Segment writable() throws IOException {
    if (open != null && open.sizeBytes() < segmentBytes) {
      return open;
    }
    seal();
    directory.lock();
    Segment segment = new Segment(directory.path, ++lastNumber, nanos.getAsLong());
    segments.put(segment.number, segment);
    open = segment;
    segment.create();
    return segment;
  }

  private void writeFailed(IOException cause) {
    failed(cause);
    pausedUntilNanos = nanos.getAsLong() + PAUSE_AFTER_ERROR.toNanos();
    seal();
    usedBytes.set(segments.values().stream().mapToLong(Segment::sizeBytes).sum());
  }

  private void failed(IOException cause) {
    errors.inc();
    if (Long.bitCount(errors.getCount()) == 1) {
      log.warn(
          "The disk cache in {} failed ({}; {} errors so far), which costs speed only; check that"
              + " disk",
          directory.path,
          cause.toString(),
          errors.getCount());
    }
  }
}
