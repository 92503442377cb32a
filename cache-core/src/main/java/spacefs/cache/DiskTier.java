package spacefs.cache;

import com.codahale.metrics.Counter;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.io.IOException;
import java.nio.file.DirectoryStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.PosixFilePermissions;
import java.time.Duration;
import java.util.Arrays;
import java.util.Comparator;
import java.util.Map;
import java.util.Set;
import java.util.TreeSet;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.LongConsumer;
import java.util.function.LongSupplier;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import spacefs.core.BlockKey;

/**
 * Blocks on a local disk, in {@link Segment}s of which the least recently read goes first. Opening
 * reads only the indexes. No failure of the disk reaches the caller: a block that cannot be read
 * back intact is a miss, and writing pauses after an error.
 *
 * <p>Any thread may read. One thread at a time may {@link #put}, {@link #remove} or {@link #close}.
 * The lock guards only the index, and is never held during I/O or a callback.
 */
public final class DiskTier implements LowerTier, AutoCloseable {
  /** Keeps the index within 64 MiB. */
  public static final int MAX_BLOCKS = 3_000_000;

  private static final Logger log = LoggerFactory.getLogger(DiskTier.class);
  private static final Pattern NAME = Pattern.compile("([1-9][0-9]{0,8})\\.(index|blocks)");
  private static final Duration PAUSE_AFTER_ERROR = Duration.ofSeconds(5);

  private final Path directory;
  private final long capacityBytes;
  private final long segmentBytes;
  private final LongSupplier nanos;
  private final LongConsumer changed;
  private final Counter errors;

  /** From a block's id to its segment's number and its offset there. */
  private final LongMap places = new LongMap();

  private final Map<Integer, Segment> segments = new ConcurrentHashMap<>();
  private final AtomicLong usedBytes = new AtomicLong();
  private @Nullable Segment open;
  private int lastNumber;
  private long pausedUntilNanos;

  /** Opens the tier. {@code changed} is told the id of each block that later comes or goes. */
  public DiskTier(
      Path directory,
      long capacityBytes,
      LongSupplier nanos,
      LongConsumer changed,
      Counter errors) {
    this.directory = directory;
    this.capacityBytes = capacityBytes;
    this.segmentBytes = Math.max(1 << 20, Math.min(capacityBytes / 32, 256 << 20));
    this.nanos = nanos;
    this.changed = changed;
    this.errors = errors;
    pausedUntilNanos = nanos.getAsLong();
    try {
      load();
    } catch (IOException e) {
      failed(e);
    }
  }

  @Override
  public synchronized boolean contains(long id) {
    return places.get(id) != 0;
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
    long place;
    synchronized (this) {
      place = places.get(id);
    }
    Segment segment = segments.get((int) (place >>> 32));
    if (segment == null) {
      return null;
    }
    try {
      segment.usedAtNanos = nanos.getAsLong();
      return segment.read(key, (int) place, arena);
    } catch (IOException e) {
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
      while (isFull(bytes)) {
        Segment oldest = leastRecentlyUsed();
        if (oldest == null
            || (gapNanos != ReuseHistory.NEVER
                && !ReuseHistory.outranks(gapNanos, now - oldest.usedAtNanos))) {
          return;
        }
        Arrays.stream(discard(oldest)).forEach(changed);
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

  public void remove(long id) {
    synchronized (this) {
      if (!contains(id)) {
        return;
      }
      places.remove(id);
    }
    changed.accept(id);
    try {
      Segment segment = writable();
      usedBytes.addAndGet(Segment.INDEX_RECORD_BYTES);
      segment.appendToIndex(id, Segment.REMOVED);
    } catch (IOException e) {
      writeFailed(e);
    }
  }

  @Override
  public void close() {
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
    createDirectory();
    Set<Integer> numbers = new TreeSet<>();
    try (DirectoryStream<Path> files = Files.newDirectoryStream(directory)) {
      for (Path file : files) {
        Matcher name = NAME.matcher(file.getFileName().toString());
        if (name.matches()) {
          numbers.add(Integer.parseInt(name.group(1)));
        }
      }
    }
    for (int number : numbers) {
      lastNumber = number;
      Segment segment = new Segment(directory, number, nanos.getAsLong());
      try {
        segment.load((id, offset) -> index(id, segment, offset));
        segments.put(number, segment);
        usedBytes.addAndGet(segment.sizeBytes());
      } catch (IOException e) {
        failed(e);
        segment.delete();
      }
    }
    for (Segment oldest; isFull(0) && (oldest = leastRecentlyUsed()) != null; ) {
      discard(oldest);
    }
  }

  private synchronized void index(long id, Segment segment, int offset) {
    if (offset < 0) {
      places.remove(id);
    } else {
      places.put(id, (long) segment.number << 32 | offset);
    }
  }

  private synchronized boolean forget(long id, Segment segment) {
    boolean there = places.get(id) >>> 32 == segment.number;
    if (there) {
      places.remove(id);
    }
    return there;
  }

  private synchronized boolean isFull(long extraBytes) {
    return usedBytes.get() + extraBytes > capacityBytes || places.size() >= MAX_BLOCKS;
  }

  private @Nullable Segment leastRecentlyUsed() {
    return segments.values().stream()
        .min(Comparator.comparingLong(segment -> segment.usedAtNanos))
        .orElse(null);
  }

  /** Returns the ids of the blocks that went with it. */
  @CanIgnoreReturnValue
  private long[] discard(Segment segment) throws IOException {
    long[] gone = Arrays.stream(segment.ids()).filter(id -> forget(id, segment)).toArray();
    segments.remove(segment.number);
    usedBytes.addAndGet(-segment.sizeBytes());
    if (segment == open) {
      open = null;
    }
    segment.delete();
    return gone;
  }

  private Segment writable() throws IOException {
    if (open != null && open.sizeBytes() < segmentBytes) {
      return open;
    }
    close();
    createDirectory();
    Segment segment = new Segment(directory, ++lastNumber, nanos.getAsLong());
    segments.put(segment.number, segment);
    open = segment;
    segment.create();
    return segment;
  }

  private void createDirectory() throws IOException {
    Files.createDirectories(
        directory,
        PosixFilePermissions.asFileAttribute(PosixFilePermissions.fromString("rwx------")));
  }

  private void writeFailed(IOException cause) {
    failed(cause);
    pausedUntilNanos = nanos.getAsLong() + PAUSE_AFTER_ERROR.toNanos();
    close();
    usedBytes.set(segments.values().stream().mapToLong(Segment::sizeBytes).sum());
  }

  private void failed(IOException cause) {
    errors.inc();
    if (Long.bitCount(errors.getCount()) == 1) {
      log.warn(
          "The disk cache in {} failed ({}; {} errors so far), which costs speed only; check that"
              + " disk",
          directory,
          cause.toString(),
          errors.getCount());
    }
  }
}
