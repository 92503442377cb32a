package spacefs.core;

import static java.nio.ByteOrder.LITTLE_ENDIAN;

import java.nio.BufferUnderflowException;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.List;

/**
 * The sequence numbers of a write batch, one for each of its changes. RocksDB's {@code
 * db/write_batch.cc} describes the layout: the first number (8), the count (4), and the changes.
 */
record WalBatch(long firstSequence, int count) {
  private static final int HEADER_BYTES = 12;
  private static final int DELETION = 0;
  private static final int VALUE = 1;

  /** Enough for a path, which is what a report needs of a lost value. */
  private static final int MAX_VALUE_BYTES = 4096;

  static WalBatch of(byte[] batch) {
    ByteBuffer in = ByteBuffer.wrap(batch).order(LITTLE_ENDIAN);
    return batch.length < HEADER_BYTES
        ? new WalBatch(0, 0)
        : new WalBatch(in.getLong(), in.getInt());
  }

  long nextSequence() {
    return firstSequence + count;
  }

  /** What a damaged batch seems to change; nothing unless its structure still adds up. */
  static List<Damage.Change> changesIn(byte[] batch) {
    if (batch.length < HEADER_BYTES) {
      return List.of();
    }
    ByteBuffer in = ByteBuffer.wrap(batch).position(HEADER_BYTES);
    List<Damage.Change> changes = new ArrayList<>();
    try {
      while (in.hasRemaining()) {
        int type = in.get();
        if (type != DELETION && type != VALUE) {
          return List.of();
        }
        changes.add(new Damage.Change(string(in), type == VALUE ? string(in) : new byte[0]));
      }
    } catch (BufferUnderflowException e) {
      return List.of();
    }
    return changes.size() == of(batch).count ? changes : List.of();
  }

  /** Reads bytes that follow their length as a varint, and returns the first of them. */
  private static byte[] string(ByteBuffer in) {
    long length = 0;
    for (int shift = 0, next = -1; next < 0 && shift < Integer.SIZE; shift += 7) {
      next = in.get();
      length |= (next & 0x7fL) << shift;
    }
    if (length > in.remaining()) {
      throw new BufferUnderflowException();
    }
    byte[] start = new byte[(int) Math.min(length, MAX_VALUE_BYTES)];
    in.get(in.position(), start).position(in.position() + (int) length);
    return start;
  }
}
