package spacefs.cache;

import static java.util.Objects.requireNonNull;

import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.channels.FileChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.nio.file.attribute.PosixFilePermissions;
import java.util.Arrays;
import java.util.Set;
import org.jspecify.annotations.Nullable;
import spacefs.core.BlockKey;

/**
 * One append-only piece of the disk tier: a file of blocks and a small index of it.
 *
 * <pre>
 * N.blocks   for each block: key (40 bytes), length (4), checksum (4), bytes
 * N.index    "SFC" and the format's version (4); for each block: id (8), offset (4; -1: removed)
 * </pre>
 *
 * Nothing is synced, and the index is taken on trust: a block is checked whenever it is read.
 */
final class Segment {
  static final int HEADER_BYTES = BlockIds.KEY_BYTES + 2 * Integer.BYTES;
  static final int INDEX_RECORD_BYTES = Long.BYTES + Integer.BYTES;

  private static final int REMOVED = -1;

  private static final int MAGIC = 0x53464301;
  private static final int MAX_INDEX_BYTES = 64 << 20;

  interface IndexVisitor {
    void visit(long id, int offset);
  }

  final int number;
  volatile long usedAtNanos;

  /** Guarded by the tier's lock. */
  int liveBlocks;

  private final Path blocksPath;
  private final Path indexPath;
  private long[] ids = new long[16];
  private int count;
  private long blockBytes;
  private @Nullable FileChannel blocks;
  private @Nullable FileChannel index;

  Segment(Path directory, int number, long nowNanos) {
    this.number = number;
    this.usedAtNanos = nowNanos;
    blocksPath = directory.resolve(number + ".blocks");
    indexPath = directory.resolve(number + ".index");
  }

  void load(IndexVisitor visitor) throws IOException {
    blockBytes = Files.size(blocksPath);
    if (Files.size(indexPath) > MAX_INDEX_BYTES) {
      throw new IOException(indexPath + " is too large to be an index");
    }
    ByteBuffer records = ByteBuffer.wrap(Files.readAllBytes(indexPath));
    if (records.remaining() < Integer.BYTES || records.getInt() != MAGIC) {
      throw new IOException(indexPath + " is damaged or from another version of spacefs");
    }
    while (records.remaining() >= INDEX_RECORD_BYTES) {
      long id = records.getLong();
      int offset = records.getInt();
      remember(id);
      if (offset < blockBytes) {
        visitor.visit(id, offset);
      }
    }
  }

  void create() throws IOException {
    blocks = openNew(blocksPath);
    index = openNew(indexPath);
    writeFully(index, ByteBuffer.allocate(Integer.BYTES).putInt(0, MAGIC));
  }

  /** Returns the block's offset. */
  int append(long id, Block block) throws IOException {
    FileChannel channel = requireNonNull(blocks);
    int offset = (int) blockBytes;
    blockBytes += HEADER_BYTES + block.length();
    ByteBuffer header = BlockIds.put(block.key(), ByteBuffer.allocate(HEADER_BYTES));
    writeFully(channel, header.putInt(block.length()).putInt(block.checksum()).flip());
    for (ByteBuffer span : block.spans()) {
      writeFully(channel, span);
    }
    writeFully(requireNonNull(index), record(id, offset));
    return offset;
  }

  /** In this segment's own index, so that it lasts exactly as long as the block's bytes. */
  void appendRemoval(long id) throws IOException {
    ByteBuffer record = record(id, REMOVED);
    if (index != null) {
      writeFully(index, record);
    } else {
      try (FileChannel sealed = FileChannel.open(indexPath, StandardOpenOption.APPEND)) {
        writeFully(sealed, record);
      }
    }
  }

  /** Safe on any thread. Opens the file each time, so that a large tier holds no descriptors. */
  Block read(BlockKey key, int offset, Arena arena) throws IOException {
    try (FileChannel channel = FileChannel.open(blocksPath)) {
      ByteBuffer header = ByteBuffer.allocate(HEADER_BYTES);
      readFully(channel.position(offset), header);
      ByteBuffer expected = BlockIds.put(key, ByteBuffer.allocate(BlockIds.KEY_BYTES)).flip();
      if (!header.slice(0, BlockIds.KEY_BYTES).equals(expected)) {
        throw new IOException(blocksPath + " does not hold what its index says");
      }
      header.position(BlockIds.KEY_BYTES);
      try (Intake intake = arena.admit(key, header.getInt(), header.getInt())) {
        for (ByteBuffer span : intake.spans()) {
          readFully(channel, span);
        }
        return intake.verify();
      }
    }
  }

  long sizeBytes() {
    return blockBytes + (long) count * INDEX_RECORD_BYTES;
  }

  long[] ids() {
    return Arrays.copyOf(ids, count);
  }

  /** Ends appending. */
  void seal() throws IOException {
    try (FileChannel first = blocks;
        FileChannel second = index) {
      blocks = null;
      index = null;
    }
  }

  void delete() throws IOException {
    seal();
    Files.deleteIfExists(indexPath);
    Files.deleteIfExists(blocksPath);
  }

  private ByteBuffer record(long id, int offset) {
    remember(id);
    return ByteBuffer.allocate(INDEX_RECORD_BYTES).putLong(id).putInt(offset).flip();
  }

  private void remember(long id) {
    if (count == ids.length) {
      ids = Arrays.copyOf(ids, 2 * count);
    }
    ids[count++] = id;
  }

  private static FileChannel openNew(Path path) throws IOException {
    return FileChannel.open(
        path,
        Set.of(StandardOpenOption.CREATE_NEW, StandardOpenOption.WRITE),
        PosixFilePermissions.asFileAttribute(PosixFilePermissions.fromString("rw-------")));
  }

  private static void writeFully(FileChannel channel, ByteBuffer bytes) throws IOException {
    while (bytes.hasRemaining()) {
      channel.write(bytes);
    }
  }

  private static void readFully(FileChannel channel, ByteBuffer into) throws IOException {
    while (into.hasRemaining()) {
      if (channel.read(into) < 0) {
        throw new IOException("a block on the cache disk is cut short");
      }
    }
  }
}
