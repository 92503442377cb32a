package spacefs.core;

import static java.nio.ByteOrder.LITTLE_ENDIAN;

import java.io.BufferedOutputStream;
import java.io.ByteArrayOutputStream;
import java.io.FileOutputStream;
import java.io.IOException;
import java.io.OutputStream;
import java.io.RandomAccessFile;
import java.nio.ByteBuffer;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.zip.CRC32C;

/**
 * Reads and writes one file of RocksDB's write-ahead log, which its {@code db/log_format.h}
 * describes.
 *
 * <p>The file is a run of 32 KiB blocks. A write batch is cut into fragments that each lie within a
 * block, behind a header: a checksum of the type and the bytes (4), the length (2) and the type
 * (1). RocksDB's own reader gives up a whole block at a bad fragment, and does not tell Java that
 * it did.
 */
final class WalFile {
  private static final int BLOCK_BYTES = 32 << 10;
  private static final int HEADER_BYTES = 7;
  private static final int TYPE_AT = 6;
  private static final int FULL = 1;
  private static final int FIRST = 2;
  private static final int MIDDLE = 3;
  private static final int LAST = 4;

  /** The state of a batch, from best to worst. */
  enum Condition {
    INTACT,
    /** Bytes are missing or zero, or are no fragment at all, as after a write that was cut off. */
    INCOMPLETE,
    /** A fragment is all there, and fails its checksum. */
    ALTERED
  }

  interface Visitor {
    void visit(byte[] batch, Condition condition) throws IOException;
  }

  private final Visitor visitor;
  private final ByteBuffer block = ByteBuffer.allocate(BLOCK_BYTES).order(LITTLE_ENDIAN);
  private final ByteArrayOutputStream batch = new ByteArrayOutputStream();
  private Condition condition = Condition.INTACT;
  private boolean inBatch;

  private WalFile(Visitor visitor) {
    this.visitor = visitor;
  }

  /** Visits every batch, and whatever lies between the intact ones. */
  static void read(Path file, Visitor visitor) throws IOException {
    WalFile reader = new WalFile(visitor);
    try (RandomAccessFile in = new RandomAccessFile(file.toFile(), "r")) {
      for (long start = 0, size = in.length(); start < size; start += BLOCK_BYTES) {
        in.seek(start);
        reader.block.limit((int) Math.min(BLOCK_BYTES, size - start));
        in.readFully(reader.block.array(), 0, reader.block.limit());
        reader.readBlock();
      }
    }
    reader.endBrokenBatch();
  }

  private void readBlock() throws IOException {
    for (int at = 0; hasHeaderAt(at); ) {
      boolean intact = isIntact(at);
      int type = block.get(at + TYPE_AT);
      int length = intact ? lengthAt(at) : lengthOfBad(at);
      if (!intact) {
        worsen(isAltered(at, length) ? Condition.ALTERED : Condition.INCOMPLETE);
      } else if (type == FULL || type == FIRST) {
        endBrokenBatch();
      } else if (!inBatch) {
        worsen(Condition.INCOMPLETE);
      }
      inBatch = true;
      batch.write(block.array(), at + HEADER_BYTES, length);
      if (intact && (type == FULL || type == LAST)) {
        endBatch();
      }
      at += HEADER_BYTES + length;
    }
  }

  private boolean hasHeaderAt(int at) {
    return at + HEADER_BYTES <= block.limit();
  }

  private int lengthAt(int at) {
    return Short.toUnsignedInt(block.getShort(at + Integer.BYTES));
  }

  private int roomAfter(int at) {
    return block.limit() - at - HEADER_BYTES;
  }

  private boolean isPlausible(int at) {
    int type = block.get(at + TYPE_AT);
    return type >= FULL && type <= LAST && lengthAt(at) <= roomAfter(at);
  }

  private boolean isIntact(int at) {
    return isPlausible(at) && hasChecksum(at, lengthAt(at));
  }

  private boolean hasChecksum(int at, int length) {
    CRC32C crc = new CRC32C();
    crc.update(block.array(), at + TYPE_AT, 1 + length);
    return masked(crc) == block.getInt(at);
  }

  private boolean isAltered(int at, int length) {
    int end = at + HEADER_BYTES + length;
    int tail = Math.min(length, Long.BYTES);
    boolean endsInZeros = Arrays.equals(block.array(), end - tail, end, new byte[tail], 0, tail);
    return hasChecksum(at, length) || (lengthAt(at) == length && !endsInZeros);
  }

  /**
   * Finds where a bad fragment ends, or gives up the rest of the block. It must not search for the
   * next header, because the bytes may be those of a user's own RocksDB log.
   */
  private int lengthOfBad(int at) {
    // The checksum does not cover the length, so it can tell what a damaged length was.
    CRC32C crc = new CRC32C();
    for (int length = 0; length <= roomAfter(at); length++) {
      crc.update(block.get(at + TYPE_AT + length));
      if (masked(crc) == block.getInt(at)) {
        return length;
      }
    }
    int next = at + HEADER_BYTES + lengthAt(at);
    boolean believable = next <= block.limit() && (!hasHeaderAt(next) || isIntact(next));
    return believable ? lengthAt(at) : roomAfter(at);
  }

  private void worsen(Condition found) {
    condition = found.compareTo(condition) > 0 ? found : condition;
  }

  private void endBrokenBatch() throws IOException {
    if (inBatch) {
      worsen(Condition.INCOMPLETE);
      endBatch();
    }
  }

  private void endBatch() throws IOException {
    visitor.visit(batch.toByteArray(), condition);
    batch.reset();
    condition = Condition.INTACT;
    inBatch = false;
  }

  /** As in RocksDB's {@code util/crc32c.h}. */
  private static int masked(CRC32C crc) {
    return Integer.rotateRight((int) crc.getValue(), 15) + 0xa282ead8;
  }

  /** Makes a new file, which is on disk once it is closed. */
  static final class Writer implements AutoCloseable {
    private final FileOutputStream file;
    private final OutputStream out;
    private int leftInBlock = BLOCK_BYTES;

    Writer(Path path) throws IOException {
      file = new FileOutputStream(path.toFile());
      out = new BufferedOutputStream(file, BLOCK_BYTES);
    }

    void append(byte[] batch) throws IOException {
      boolean first = true;
      for (int done = 0; done < batch.length; first = false) {
        if (leftInBlock < HEADER_BYTES) {
          out.write(new byte[leftInBlock]);
          leftInBlock = BLOCK_BYTES;
        }
        int length = Math.min(batch.length - done, leftInBlock - HEADER_BYTES);
        boolean last = done + length == batch.length;
        int type = first ? (last ? FULL : FIRST) : (last ? LAST : MIDDLE);
        CRC32C crc = new CRC32C();
        crc.update(type);
        crc.update(batch, done, length);
        ByteBuffer header = ByteBuffer.allocate(HEADER_BYTES).order(LITTLE_ENDIAN);
        out.write(header.putInt(masked(crc)).putShort((short) length).put((byte) type).array());
        out.write(batch, done, length);
        done += length;
        leftInBlock -= HEADER_BYTES + length;
      }
    }

    @Override
    public void close() throws IOException {
      try (file) {
        out.flush();
        file.getFD().sync();
      }
    }
  }
}
