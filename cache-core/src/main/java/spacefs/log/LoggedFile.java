package spacefs.log;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.Range;
import com.google.common.collect.RangeSet;
import com.google.common.collect.TreeRangeSet;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.nio.ByteBuffer;
import java.time.Instant;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.NavigableMap;
import java.util.Objects;
import java.util.OptionalInt;
import java.util.Set;
import java.util.TreeMap;
import java.util.function.UnaryOperator;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;
import spacefs.core.BlockKey;
import spacefs.core.FileId;
import spacefs.core.FsException;
import spacefs.core.RocksStore;
import spacefs.core.Store;

/**
 * The logged writes to one file, by block, oldest block first. Its monitor guards it.
 *
 * <p>A write is visible to {@link #read} from when it is made until {@link #remove}, which the
 * caller does only once the server has it on disk. It survives the process from {@link #save} on.
 */
public final class LoggedFile {
  /** A write of this much goes straight to the log disk. */
  private static final int UNBUFFERED_BYTES = 128 << 10;

  /** What a piece costs on the wire besides its bytes. */
  private static final long PIECE_OVERHEAD_BYTES = 32;

  /**
   * What the log adds to the file's attributes.
   *
   * @param end just past its last byte
   * @param mode permissions that a program has set and the server may not have yet
   */
  public record Summary(long end, Instant mtime, Instant ctime, OptionalInt mode, Claim claim) {
    public Summary withTimes(Instant newMtime, Instant newCtime) {
      return new Summary(end, newMtime, newCtime, mode, claim);
    }

    public Summary withMode(int permissions) {
      return new Summary(end, mtime, ctime, OptionalInt.of(permissions), claim);
    }

    public Summary withClaim(Claim newClaim) {
      return new Summary(end, mtime, ctime, mode, newClaim);
    }

    Summary reaching(long offset) {
      return new Summary(Math.max(end, offset), mtime, ctime, mode, claim);
    }
  }

  /** Whole blocks' writes on their way to the server, merged wherever they touch or overlap. */
  public static final class Batch {
    private final List<Piece> pieces = new ArrayList<>();
    private final List<LogRecord> records = new ArrayList<>();
    private final Set<Long> indexes = new HashSet<>();
    private final Summary summary;
    private long bytes;
    private boolean overwrites;

    private Batch(Summary summary) {
      this.summary = summary;
    }

    /** None crosses the end of a block. */
    public List<Piece> pieces() {
      return pieces;
    }

    public Summary summary() {
      return summary;
    }

    public long bytes() {
      return bytes;
    }
  }

  private final class Block {
    final List<LogRecord> records = new ArrayList<>(1);
    long sinceSequence = Long.MAX_VALUE;
    final long sinceNanos = log.clock.getAsLong();

    /** Whether a record has been dropped for a newer one, perhaps only in the unsynced log. */
    boolean overwritten;
  }

  private final LogDisk log;
  private final FileId id;
  private final Map<Long, Block> blocks = new LinkedHashMap<>();

  /** The one record that is still in RAM: the newest. */
  private @Nullable LogRecord buffered;

  private byte[] path = {};
  private int savedRecords;
  private volatile @Nullable Summary summary;
  private volatile long oldestNanos;
  private volatile boolean damaged;

  LoggedFile(LogDisk log, FileId id) {
    this.log = log;
    this.id = id;
  }

  public FileId id() {
    return id;
  }

  /** Null if nothing is logged. Never waits. */
  public @Nullable Summary summary() {
    return summary;
  }

  /** How long ago the oldest write was made, if there is one. Never waits. */
  public long ageNanos() {
    return log.clock.getAsLong() - oldestNanos;
  }

  /** The {@link System#nanoTime} of the oldest write, if there is one. Never waits. */
  public long oldestNanos() {
    return oldestNanos;
  }

  /** Whether a write has been found unreadable. The rest must then be kept, and not applied. */
  public boolean isDamaged() {
    return damaged;
  }

  public synchronized byte[] path() {
    return path.clone();
  }

  public synchronized void setPath(byte[] path) {
    this.path = path.clone();
  }

  synchronized void recover(LogFormat.RecordKey key) {
    Summary last = summary;
    if (last == null) {
      byte[] header = log.store.get(LogFormat.key(LogFormat.HEADER, id));
      damaged = header == null;
      Instant now = Instant.now();
      last =
          damaged
              ? new Summary(0, now, now, OptionalInt.empty(), new Claim(0, 0))
              : LogFormat.decodeHeader(header);
      path = Objects.requireNonNullElse(log.store.get(LogFormat.key(LogFormat.PATH, id)), path);
    }
    LogRecord record = new LogRecord(key.sequence(), key.offset(), key.length());
    add(record);
    savedRecords++;
    summary = last.reaching(record.end());
  }

  public synchronized void write(long offset, ByteBuffer data, Instant now, Claim claim) {
    log.checkWritable();
    for (int done = 0; done < data.remaining(); ) {
      long at = offset + done;
      int length =
          (int) Math.min(data.remaining() - done, BlockKey.BLOCK_BYTES - at % BlockKey.BLOCK_BYTES);
      Summary last = summary;
      Summary next =
          last == null
              ? new Summary(at + length, now, now, OptionalInt.empty(), claim)
              : last.reaching(at + length).withTimes(now, now).withClaim(claim);
      writeInBlock(at, data.slice(data.position() + done, length), next);
      summary = next;
      done += length;
    }
  }

  private void writeInBlock(long offset, ByteBuffer data, Summary next) {
    LogRecord record = buffered;
    if (record == null
        || record.sealed
        || record.end() != offset
        || record.block() != BlockKey.indexOf(offset)
        || !log.canBuffer()) {
      save();
      boolean direct = data.remaining() >= UNBUFFERED_BYTES || !log.canBuffer();
      record = new LogRecord(log.sequence.incrementAndGet(), offset, direct ? data.remaining() : 0);
      if (direct) {
        store(record, data, next);
        add(record);
        return;
      }
      add(record);
      buffered = record;
    }
    charge(record, -1);
    record.append(data);
    charge(record, 1);
  }

  /** Moves what is in RAM to the log disk. */
  public synchronized void save() {
    LogRecord record = buffered;
    if (record != null) {
      store(
          record,
          ByteBuffer.wrap(requireNonNull(record.buffer), 0, record.length),
          requireNonNull(summary));
      log.bufferedBytes.addAndGet(-record.bufferBytes());
      record.buffer = null;
      buffered = null;
    }
  }

  /** Changes what a destage will tell of the file. Returns false if nothing is logged. */
  @CanIgnoreReturnValue
  public synchronized boolean amend(UnaryOperator<Summary> change) {
    Summary last = summary;
    if (last == null) {
      return false;
    }
    Summary next = change.apply(last);
    if (savedRecords > 0) {
      log.store.write(batch -> putHeader(batch, next));
    }
    summary = next;
    return true;
  }

  /** Returns the logged parts of a range. */
  public synchronized List<Piece> read(long offset, int length) {
    List<Piece> pieces = new ArrayList<>();
    for (long index = BlockKey.indexOf(offset);
        length > 0 && index <= BlockKey.indexOf(offset + length - 1);
        index++) {
      Block block = blocks.get(index);
      if (block != null) {
        pieces.addAll(merge(block, Range.closedOpen(offset, offset + length)));
      }
    }
    return pieces;
  }

  /** Returns all that can still be read of a block. */
  synchronized List<Piece> salvage(long index) {
    Block block = requireNonNull(blocks.get(index));
    Block readable = new Block();
    block.records.stream()
        .filter(record -> record.buffer != null || loadUnlessDamaged(record) != null)
        .forEach(readable.records::add);
    return merge(readable, Range.all());
  }

  /** Marks the present, for {@link #take}. */
  public long mark() {
    return log.sequence.get();
  }

  public synchronized boolean hasWritesBefore(long mark) {
    return blocks.values().stream().anyMatch(block -> block.sinceSequence <= mark);
  }

  /**
   * Returns about {@code maxBytes} of the oldest blocks in {@code range} that have had writes since
   * before {@code mark}, or null if there are none. No other batch of the file may be out.
   */
  public @Nullable Batch take(Range<Long> range, long mark, long maxBytes) {
    return takeBeside(List.of(), range, mark, maxBytes);
  }

  /**
   * As {@link #take}, while the batches in {@code out} are on their way. They may all arrive in any
   * order, so this shares no block with them. It also leaves a block behind: whichever batch
   * arrives last gives the file its times, so the one that empties the log must go alone.
   */
  public @Nullable Batch takeBeside(List<Batch> out, Range<Long> range, long mark, long maxBytes) {
    Batch batch = collect(out, range, mark, maxBytes);
    if (batch != null && batch.overwrites) {
      // Were a crash to take the newer write and leave the older, a replay would undo the destage.
      save();
      log.sync();
    }
    return batch;
  }

  private synchronized @Nullable Batch collect(
      List<Batch> out, Range<Long> range, long mark, long maxBytes) {
    Summary now = summary;
    if (now == null) {
      return null;
    }
    Batch batch = new Batch(now);
    Set<Long> away = new HashSet<>();
    out.forEach(other -> away.addAll(other.indexes));
    int mayTake = blocks.size() - (out.isEmpty() ? 0 : away.size() + 1);
    for (Map.Entry<Long, Block> entry : blocks.entrySet()) {
      Block block = entry.getValue();
      if (batch.bytes >= maxBytes || batch.indexes.size() >= mayTake) {
        break;
      } else if (range.contains(entry.getKey())
          && block.sinceSequence <= mark
          && !away.contains(entry.getKey())) {
        batch.indexes.add(entry.getKey());
        List<Piece> pieces = merge(block, Range.all());
        long bytes = pieces.stream().mapToLong(piece -> piece.data().remaining()).sum();
        batch.overwrites |=
            block.overwritten
                || bytes < block.records.stream().mapToLong(record -> record.length).sum();
        batch.bytes += bytes + PIECE_OVERHEAD_BYTES * pieces.size();
        batch.pieces.addAll(pieces);
        batch.records.addAll(block.records);
        block.records.forEach(record -> record.sealed = true);
      }
    }
    return batch.records.isEmpty() ? null : batch;
  }

  /** Returns whether the log disk changed, and so must be synced before a token is given up. */
  @CanIgnoreReturnValue
  public synchronized boolean remove(Batch batch) {
    return remove(batch.records);
  }

  private boolean remove(List<LogRecord> records) {
    Set<LogRecord> gone = new HashSet<>(records);
    Set<Long> indexes =
        records.stream()
            .map(LogRecord::block)
            .filter(blocks::containsKey)
            .collect(Collectors.toCollection(LinkedHashSet::new));
    List<LogRecord> saved =
        indexes.stream()
            .flatMap(index -> requireNonNull(blocks.get(index)).records.stream())
            .filter(record -> gone.contains(record) && record.buffer == null)
            .toList();
    if (!saved.isEmpty()) {
      log.store.write(
          batch -> {
            saved.forEach(record -> batch.delete(record.key(id)));
            if (saved.size() == savedRecords) {
              batch.delete(LogFormat.key(LogFormat.HEADER, id));
              batch.delete(LogFormat.key(LogFormat.PATH, id));
            }
          });
    }
    for (long index : indexes) {
      // What came since is younger, so the block goes to the back.
      Block old = requireNonNull(blocks.remove(index));
      for (LogRecord record : old.records) {
        if (gone.contains(record)) {
          forget(record);
        } else {
          charge(record, -1);
          add(record);
          requireNonNull(blocks.get(index)).overwritten = old.overwritten;
        }
      }
    }
    if (blocks.isEmpty()) {
      summary = null;
      damaged = false;
    } else {
      oldestNanos = blocks.values().iterator().next().sinceNanos;
    }
    return !saved.isEmpty();
  }

  /** Drops every write. */
  public synchronized void discard() {
    remove(blocks.values().stream().flatMap(block -> block.records.stream()).toList());
  }

  public synchronized RangeSet<Long> blocks() {
    RangeSet<Long> dirty = TreeRangeSet.create();
    blocks.keySet().forEach(index -> dirty.add(Range.closedOpen(index, index + 1)));
    return dirty;
  }

  private void add(LogRecord record) {
    if (blocks.isEmpty()) {
      oldestNanos = log.clock.getAsLong();
    }
    Block block = blocks.computeIfAbsent(record.block(), index -> new Block());
    block.sinceSequence = Math.min(block.sinceSequence, record.sinceSequence);
    block.records.add(record);
    charge(record, 1);
  }

  private void forget(LogRecord record) {
    charge(record, -1);
    if (record == buffered) {
      buffered = null;
    } else {
      savedRecords--;
      log.deletedBytes.addAndGet(record.length);
    }
  }

  private void charge(LogRecord record, int sign) {
    log.usedBytes.addAndGet((long) sign * record.chargeBytes());
    log.bufferedBytes.addAndGet((long) sign * record.bufferBytes());
  }

  /** Saves a record in place of the older ones that it hides. */
  private void store(LogRecord record, ByteBuffer data, Summary with) {
    Block block = blocks.get(record.block());
    List<LogRecord> hidden =
        block == null
            ? List.of()
            : block.records.stream().filter(old -> old != record && record.encloses(old)).toList();
    log.store.write(
        batch -> {
          if (savedRecords == 0) {
            batch.put(LogFormat.key(LogFormat.PATH, id), ByteBuffer.wrap(path));
          }
          putHeader(batch, with);
          hidden.forEach(old -> batch.delete(old.key(id)));
          batch.put(record.key(id), data);
        });
    savedRecords++;
    if (block != null) {
      block.overwritten |= block.records.removeAll(hidden);
      for (LogRecord old : hidden) {
        if (!old.sealed) {
          record.sinceSequence = Math.min(record.sinceSequence, old.sinceSequence);
        }
        forget(old);
      }
    }
  }

  private byte[] load(LogRecord saved) {
    return LogFormat.sized(loadUnlessDamaged(saved), saved.length).array();
  }

  private byte @Nullable [] loadUnlessDamaged(LogRecord saved) {
    try {
      byte[] data = log.store.get(saved.key(id));
      if (data != null && data.length == saved.length) {
        return data;
      }
    } catch (FsException e) {
      if (!RocksStore.isCorruption(e)) {
        throw e;
      }
    }
    damaged = true;
    return null;
  }

  private void putHeader(Store.Batch batch, Summary with) {
    batch.put(LogFormat.key(LogFormat.HEADER, id), LogFormat.encodeHeader(with));
  }

  private List<Piece> merge(Block block, Range<Long> window) {
    LogRecord only = block.records.size() == 1 ? block.records.get(0) : null;
    if (only != null
        && only.buffer == null
        && window.encloses(Range.closedOpen(only.offset, only.end()))) {
      return List.of(new Piece(only.offset, ByteBuffer.wrap(load(only))));
    }
    RangeSet<Long> covered = TreeRangeSet.create();
    block.records.forEach(record -> covered.add(Range.closedOpen(record.offset, record.end())));
    NavigableMap<Long, byte[]> runs = new TreeMap<>();
    for (Range<Long> run : covered.subRangeSet(window).asRanges()) {
      runs.put(run.lowerEndpoint(), new byte[(int) (run.upperEndpoint() - run.lowerEndpoint())]);
    }
    for (LogRecord record : block.records) {
      Map.Entry<Long, byte[]> run = runs.lowerEntry(record.end());
      long from = run == null ? 0 : Math.max(record.offset, run.getKey());
      long to = run == null ? 0 : Math.min(record.end(), run.getKey() + run.getValue().length);
      if (run != null && from < to) {
        byte[] data = record.buffer != null ? record.buffer : load(record);
        System.arraycopy(
            data,
            (int) (from - record.offset),
            run.getValue(),
            (int) (from - run.getKey()),
            (int) (to - from));
      }
    }
    return runs.entrySet().stream()
        .map(run -> new Piece(run.getKey(), ByteBuffer.wrap(run.getValue())))
        .toList();
  }
}
