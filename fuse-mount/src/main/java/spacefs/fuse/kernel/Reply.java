package spacefs.fuse.kernel;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import com.google.protobuf.ByteString;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Consumer;
import org.slf4j.LoggerFactory;
import spacefs.fuse.Native;
import spacefs.vfs.Entry;
import spacefs.vfs.FileSystem;
import spacefs.vfs.Stat;

/**
 * Builds one reply after another in a buffer. It remembers the lookups and handles that a reply
 * gives to the kernel, to take them back if the kernel never gets it.
 */
final class Reply {
  static final int HEADER_BYTES = 16;
  static final int CAPACITY_BYTES = HEADER_BYTES + Request.MAX_DATA_BYTES;
  static final int ENTRY_BYTES = 128;
  private static final int STATX_BASIC_STATS = 0x7ff;
  private static final int STATX_BTIME = 0x800;
  private static final long NANOS_PER_SECOND = 1_000_000_000;

  private final ByteBuffer bytes;
  private final List<Runnable> undo = new ArrayList<>();

  Reply(ByteBuffer buffer) {
    bytes = buffer.order(ByteOrder.nativeOrder());
  }

  void start(long unique) {
    undo.clear();
    bytes.clear().putInt(0).putInt(0).putLong(unique);
  }

  /** Turns the reply into an error, whatever it held. */
  void fail(int errno) {
    takeBack();
    bytes.position(HEADER_BYTES).putInt(4, -errno);
  }

  /** Returns the length of the message. */
  int finish() {
    bytes.putInt(0, bytes.position());
    return bytes.position();
  }

  int payloadBytes() {
    return bytes.position() - HEADER_BYTES;
  }

  void ifLost(Runnable action) {
    undo.add(action);
  }

  void takeBack() {
    while (!undo.isEmpty()) {
      try {
        undo.remove(undo.size() - 1).run();
      } catch (RuntimeException e) {
        LoggerFactory.getLogger(Reply.class).warn("Cannot take back an undelivered reply", e);
      }
    }
  }

  @CanIgnoreReturnValue
  Reply u16(int value) {
    bytes.putShort((short) value);
    return this;
  }

  @CanIgnoreReturnValue
  Reply u32(int value) {
    bytes.putInt(value);
    return this;
  }

  @CanIgnoreReturnValue
  Reply u64(long value) {
    bytes.putLong(value);
    return this;
  }

  @CanIgnoreReturnValue
  Reply bytes(ByteString value) {
    value.copyTo(bytes);
    return this;
  }

  @CanIgnoreReturnValue
  Reply zeros(int count) {
    for (int i = 0; i < count; i++) {
      bytes.put((byte) 0);
    }
    return this;
  }

  /** Lets {@code source} put up to {@code count} bytes straight into the reply. */
  void fill(int count, Consumer<ByteBuffer> source) {
    ByteBuffer room = bytes.slice(bytes.position(), count);
    source.accept(room);
    bytes.position(bytes.position() + room.position());
  }

  /** A {@code fuse_entry_out}, whose lookup goes back to {@code fs} if the reply is lost. */
  void entry(FileSystem fs, Entry entry) {
    if (entry.inode() != 0) {
      ifLost(() -> fs.forget(entry.inode(), 1));
    }
    Stat stat = entry.stat();
    long nameNanos = Math.max(0, entry.validNanos());
    long statNanos = stat == null ? 0 : Math.max(0, stat.validNanos());
    int end = bytes.position() + ENTRY_BYTES;
    // The generation keeps a file handle from an earlier mount from opening another file.
    u64(entry.inode()).u64(stat == null ? 0 : Integer.toUnsignedLong(Long.hashCode(stat.number())));
    u64(nameNanos / NANOS_PER_SECOND).u64(statNanos / NANOS_PER_SECOND);
    u32((int) (nameNanos % NANOS_PER_SECOND)).u32((int) (statNanos % NANOS_PER_SECOND));
    if (stat != null) {
      attr(stat);
    }
    zeros(end - bytes.position());
  }

  /** A {@code fuse_attr_out}. */
  void attributes(Stat stat) {
    validity(stat);
    attr(stat);
  }

  /** A {@code fuse_statx_out}. */
  void statx(Stat stat) {
    Instant birth = stat.birth();
    validity(stat);
    zeros(16)
        .u32(STATX_BASIC_STATS | (birth == null ? 0 : STATX_BTIME))
        .u32(Native.IO_BYTES)
        .u64(0);
    u32(stat.links()).u32(stat.uid()).u32(stat.gid()).u16(stat.mode()).u16(0);
    u64(stat.number()).u64(stat.sizeBytes()).u64(stat.sectors()).u64(0);
    for (Instant time :
        List.of(stat.atime(), birth == null ? Instant.EPOCH : birth, stat.ctime(), stat.mtime())) {
      u64(time.getEpochSecond()).u32(time.getNano()).u32(0);
    }
    int rdev = stat.rdev();
    u32((rdev >>> 8) & 0xfff).u32((rdev & 0xff) | ((rdev >>> 12) & 0xfff00)).zeros(120);
  }

  private void validity(Stat stat) {
    long nanos = Math.max(0, stat.validNanos());
    u64(nanos / NANOS_PER_SECOND).u32((int) (nanos % NANOS_PER_SECOND)).u32(0);
  }

  @SuppressWarnings("JavaInstantGetSecondsGetNano") // The seconds come first, all three.
  private void attr(Stat stat) {
    u64(stat.number()).u64(stat.sizeBytes()).u64(stat.sectors());
    u64(stat.atime().getEpochSecond())
        .u64(stat.mtime().getEpochSecond())
        .u64(stat.ctime().getEpochSecond());
    u32(stat.atime().getNano()).u32(stat.mtime().getNano()).u32(stat.ctime().getNano());
    u32(stat.mode()).u32(stat.links()).u32(stat.uid()).u32(stat.gid()).u32(stat.rdev());
    u32(Native.IO_BYTES).u32(0);
  }
}
