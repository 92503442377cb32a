package spacefs.log;

import java.nio.ByteBuffer;
import java.util.Arrays;
import org.jspecify.annotations.Nullable;
import spacefs.core.BlockKey;
import spacefs.core.FileId;

/**
 * One write, within one block. Small ones start in RAM, where those that follow on can join them.
 */
final class LogRecord {
  private static final int MIN_CHARGE_BYTES = 4096;

  final long sequence;
  final long offset;
  int length;

  /** The sequence of the oldest write that reaches the server only through this one. */
  long sinceSequence;

  /** Null once the record is on the log disk. */
  byte @Nullable [] buffer;

  /** Whether a destage has taken the record, after which it must not grow. */
  boolean sealed;

  LogRecord(long sequence, long offset, int length) {
    this.sequence = sequence;
    this.sinceSequence = sequence;
    this.offset = offset;
    this.length = length;
  }

  long end() {
    return offset + length;
  }

  long block() {
    return BlockKey.indexOf(offset);
  }

  int chargeBytes() {
    return Math.max(length, MIN_CHARGE_BYTES);
  }

  int bufferBytes() {
    return buffer == null ? 0 : buffer.length;
  }

  boolean encloses(LogRecord other) {
    return offset <= other.offset && other.end() <= end();
  }

  byte[] key(FileId file) {
    return LogFormat.encode(new LogFormat.RecordKey(file, sequence, offset, length));
  }

  void append(ByteBuffer data) {
    int grown = length + data.remaining();
    byte[] bytes = buffer == null ? new byte[0] : buffer;
    if (grown > bytes.length) {
      bytes =
          Arrays.copyOf(bytes, Math.min(BlockKey.BLOCK_BYTES, Math.max(grown, 4 * bytes.length)));
    }
    data.duplicate().get(bytes, length, data.remaining());
    buffer = bytes;
    length = grown;
  }
}
