package spacefs.log;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.nio.ByteBuffer;
import java.time.DateTimeException;
import java.time.Instant;
import java.util.List;
import java.util.OptionalInt;
import org.jspecify.annotations.Nullable;
import spacefs.core.BlockKey;
import spacefs.core.Errno;
import spacefs.core.FileId;
import spacefs.core.FsException;
import spacefs.core.Store;

/**
 * The log disk's keys and values, all big-endian.
 *
 * <pre>
 * 'i'                                 node, export
 * 'd'                                 empty; writes were lost to damage, and no sync has said so
 * 'h' file                            session, version, mtime, ctime, and a mode if one is logged
 * 'n' number                          a change to names or attributes: see ChangeLog
 * 'p' file                            the file's path when it was first written, for people
 * 'r' file sequence offset length     the bytes, all within one block
 * </pre>
 *
 * A file is its inode and generation. RocksDB checksums all of it.
 */
final class LogFormat {
  /** A log is in the second version for as long as it holds changes to names. */
  static final List<String> NAMES = List.of("spacefs log disk 1", "spacefs log disk 2");

  static final byte[] IDENTITY = {'i'};
  static final byte[] UNREPORTED_DAMAGE = {'d'};
  static final byte HEADER = 'h';
  static final byte CHANGE = 'n';
  static final byte PATH = 'p';
  static final byte RECORD = 'r';

  private static final int FILE_KEY_BYTES = 17;
  private static final int RECORD_KEY_BYTES = FILE_KEY_BYTES + 20;
  private static final int HEADER_BYTES = 40;

  record RecordKey(FileId file, long sequence, long offset, int length) {}

  private LogFormat() {}

  static void putVersion(Store.Batch batch, boolean holdsChanges) {
    batch.put(Store.formatKey(), ByteBuffer.wrap(NAMES.get(holdsChanges ? 1 : 0).getBytes(UTF_8)));
  }

  static byte[] key(byte kind, FileId file) {
    return ByteBuffer.allocate(FILE_KEY_BYTES)
        .put(kind)
        .putLong(file.inode())
        .putLong(file.generation())
        .array();
  }

  /** Null if the key is not one of a file's. */
  static @Nullable FileId fileOf(byte[] key) {
    ByteBuffer in = ByteBuffer.wrap(key);
    return key.length < FILE_KEY_BYTES
        ? null
        : new FileId(in.getLong(1), in.getLong(1 + Long.BYTES));
  }

  static byte[] encode(RecordKey key) {
    return ByteBuffer.allocate(RECORD_KEY_BYTES)
        .put(key(RECORD, key.file()))
        .putLong(key.sequence())
        .putLong(key.offset())
        .putInt(key.length())
        .array();
  }

  static RecordKey decodeKey(byte[] bytes) {
    ByteBuffer in = sized(bytes, RECORD_KEY_BYTES).position(1);
    RecordKey key =
        new RecordKey(
            new FileId(in.getLong(), in.getLong()), in.getLong(), in.getLong(), in.getInt());
    if (key.sequence() < 0
        || key.offset() < 0
        || key.length() <= 0
        || key.offset() + key.length() < 0
        || key.length() > BlockKey.BLOCK_BYTES - key.offset() % BlockKey.BLOCK_BYTES) {
      throw damaged();
    }
    return key;
  }

  static ByteBuffer encodeHeader(LoggedFile.Summary header) {
    ByteBuffer out =
        ByteBuffer.allocate(HEADER_BYTES + Integer.BYTES)
            .putLong(header.claim().session())
            .putLong(header.claim().version())
            .put(encode(header.mtime()))
            .put(encode(header.ctime()));
    header.mode().ifPresent(out::putInt);
    return out.flip();
  }

  private static ByteBuffer encode(Instant time) {
    return ByteBuffer.allocate(12).putLong(time.getEpochSecond()).putInt(time.getNano()).flip();
  }

  /** The end is left at zero, since the records tell it. */
  static LoggedFile.Summary decodeHeader(byte @Nullable [] bytes) {
    boolean hasMode = bytes != null && bytes.length > HEADER_BYTES;
    ByteBuffer in = sized(bytes, hasMode ? HEADER_BYTES + Integer.BYTES : HEADER_BYTES);
    Claim claim = new Claim(in.getLong(), in.getLong());
    try {
      return new LoggedFile.Summary(
          0,
          Instant.ofEpochSecond(in.getLong(), in.getInt()),
          Instant.ofEpochSecond(in.getLong(), in.getInt()),
          hasMode ? OptionalInt.of(in.getInt()) : OptionalInt.empty(),
          claim);
    } catch (DateTimeException | ArithmeticException e) {
      throw damaged();
    }
  }

  static ByteBuffer sized(byte @Nullable [] bytes, int size) {
    if (bytes == null || bytes.length != size) {
      throw damaged();
    }
    return ByteBuffer.wrap(bytes);
  }

  static FsException damaged() {
    return new FsException(Errno.EIO, "a damaged record in the log disk");
  }
}
