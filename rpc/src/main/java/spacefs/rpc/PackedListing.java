package spacefs.rpc;

import com.google.protobuf.ByteString;
import com.google.protobuf.UnsafeByteOperations;
import java.nio.ByteBuffer;
import java.time.Instant;
import java.util.Arrays;
import org.jspecify.annotations.Nullable;
import spacefs.core.Errno;
import spacefs.core.FileId;
import spacefs.core.FileMode;
import spacefs.core.FsException;

/**
 * One page of a directory's listing, as it travels and as a node keeps it. It has no object for a
 * name until somebody asks for one. Immutable.
 *
 * <pre>
 * entry       cookie after it (8), inode (8), generation (8), flags (1), name's length (1), name,
 *             and the attributes if the directory's token covers the file
 * flags       the file's type (low 4 bits), covered, has extended attributes, has a birth time
 * attributes  mode, uid, gid (4 each), size, sectors, version (8 each),
 *             atime, mtime, ctime, birth (8 each, in nanoseconds since 1970)
 * </pre>
 */
public final class PackedListing {
  public static final int MAX_NAMES = 4096;

  private static final int INODE_AT = 8;
  private static final int GENERATION_AT = 16;
  private static final int FLAGS_AT = 24;
  private static final int LENGTH_AT = 25;
  private static final int NAME_AT = 26;
  private static final int ATTRIBUTE_BYTES = 68;
  private static final int TYPE_SHIFT = 12;
  private static final int COVERED = 0x10;
  private static final int HAS_XATTRS = 0x20;
  private static final int HAS_BIRTH = 0x40;
  private static final long NANOS_PER_SECOND = 1_000_000_000;

  /** A file with one name, whose blocks all have one version. */
  public record Covered(
      int mode,
      int uid,
      int gid,
      long size,
      long sectors,
      long version,
      Instant atime,
      Instant mtime,
      Instant ctime,
      @Nullable Instant birth,
      boolean hasXattrs) {
    /** Whether its times lie between the years 1678 and 2262, as those in a page must. */
    public boolean fits() {
      return fits(atime) && fits(mtime) && fits(ctime) && (birth == null || fits(birth));
    }

    private static boolean fits(Instant time) {
      return Math.abs(time.getEpochSecond()) < Long.MAX_VALUE / NANOS_PER_SECOND;
    }
  }

  /** Packs entries, in the order of the listing. */
  public static final class Builder {
    private ByteBuffer out = ByteBuffer.allocate(4096);

    /** {@code type} is the {@code S_IFMT} bits of the mode, or zero. */
    public void add(ByteString name, long next, FileId id, int type, @Nullable Covered file) {
      if (out.remaining() < NAME_AT + name.size() + ATTRIBUTE_BYTES) {
        out = ByteBuffer.allocate(4 * out.capacity()).put(out.flip());
      }
      int flags = type >> TYPE_SHIFT;
      if (file != null) {
        flags |= COVERED | (file.hasXattrs ? HAS_XATTRS : 0) | (file.birth == null ? 0 : HAS_BIRTH);
      }
      out.putLong(next).putLong(id.inode()).putLong(id.generation());
      name.copyTo(out.put((byte) flags).put((byte) name.size()));
      if (file != null) {
        out.putInt(file.mode).putInt(file.uid).putInt(file.gid);
        out.putLong(file.size).putLong(file.sectors).putLong(file.version);
        out.putLong(nanos(file.atime)).putLong(nanos(file.mtime)).putLong(nanos(file.ctime));
        out.putLong(file.birth == null ? 0 : nanos(file.birth));
      }
    }

    public ByteString build() {
      return UnsafeByteOperations.unsafeWrap(out.array(), 0, out.position());
    }
  }

  private final byte[] bytes;
  private final ByteBuffer in;
  private final int[] starts;

  /** Throws {@code EIO} if the bytes are not a page. */
  public PackedListing(ByteString packed) {
    bytes = packed.toByteArray();
    in = ByteBuffer.wrap(bytes);
    int[] found = new int[bytes.length / NAME_AT];
    int count = 0;
    int at = 0;
    while (at + NAME_AT <= bytes.length) {
      found[count++] = at;
      at += NAME_AT + nameLength(at) + (has(at, COVERED) ? ATTRIBUTE_BYTES : 0);
    }
    if (at != bytes.length || count > MAX_NAMES) {
      throw new FsException(Errno.EIO, "a malformed listing");
    }
    starts = Arrays.copyOf(found, count);
  }

  public int size() {
    return starts.length;
  }

  /** The memory that the page takes. */
  public int sizeBytes() {
    return bytes.length + Integer.BYTES * starts.length;
  }

  /** A copy, so that keeping it does not keep the page. */
  public ByteString name(int index) {
    return ByteString.copyFrom(bytes, starts[index] + NAME_AT, nameLength(starts[index]));
  }

  /** The cookie that follows the entry. */
  public long next(int index) {
    return in.getLong(starts[index]);
  }

  /** Its generation is zero if the server could not look at the file. */
  public FileId id(int index) {
    return new FileId(
        in.getLong(starts[index] + INODE_AT), in.getLong(starts[index] + GENERATION_AT));
  }

  public int type(int index) {
    return (bytes[starts[index] + FLAGS_AT] << TYPE_SHIFT) & FileMode.S_IFMT;
  }

  /** Null unless the directory's token covers the file. */
  public @Nullable Covered covered(int index) {
    int start = starts[index];
    if (!has(start, COVERED)) {
      return null;
    }
    int at = start + NAME_AT + nameLength(start);
    // A node keeps these for very many files, whose times are often alike.
    Instant mtime = time(at + 44);
    Instant ctime = timeOr(at + 52, at + 44, mtime);
    return new Covered(
        in.getInt(at),
        in.getInt(at + 4),
        in.getInt(at + 8),
        in.getLong(at + 12),
        in.getLong(at + 20),
        in.getLong(at + 28),
        timeOr(at + 36, at + 44, mtime),
        mtime,
        ctime,
        has(start, HAS_BIRTH) ? timeOr(at + 60, at + 52, ctime) : null,
        has(start, HAS_XATTRS));
  }

  private int nameLength(int start) {
    return Byte.toUnsignedInt(bytes[start + LENGTH_AT]);
  }

  private boolean has(int start, int flag) {
    return (bytes[start + FLAGS_AT] & flag) != 0;
  }

  private Instant time(int at) {
    return Instant.ofEpochSecond(0, in.getLong(at));
  }

  private Instant timeOr(int at, int otherAt, Instant other) {
    return in.getLong(at) == in.getLong(otherAt) ? other : time(at);
  }

  private static long nanos(Instant time) {
    return time.getEpochSecond() * NANOS_PER_SECOND + time.getNano();
  }
}
