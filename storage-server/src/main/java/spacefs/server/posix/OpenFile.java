package spacefs.server.posix;

import static spacefs.server.posix.LibC.C;
import static spacefs.server.posix.Sys.check;

import com.google.protobuf.ByteString;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Consumer;
import spacefs.core.BlockKey;
import spacefs.core.Errno;

/** A descriptor for the contents of a regular file or a directory. */
public final class OpenFile implements AutoCloseable {
  private static final int SYNC_FILE_RANGE_WRITE = 2;
  private static final long FS_IOC_FSGETXATTR = 0x801c581fL;
  private static final int LISTING_BYTES = 16 * 1024;
  private static final int PEEK_BYTES = 2048;
  private static final ThreadLocal<ByteBuffer> STAGING =
      ThreadLocal.withInitial(() -> ByteBuffer.allocateDirect(BlockKey.BLOCK_BYTES));

  /** One name of a listing. {@code next} is the cookie after it, and survives deletions. */
  public record Dirent(ByteString name, long inode, int type, long next) {}

  final int fd;
  private final Consumer<Runnable> closer;

  OpenFile(int fd) {
    this(fd, Runnable::run);
  }

  private OpenFile(int fd, Consumer<Runnable> closer) {
    this.fd = fd;
    this.closer = closer;
  }

  /** Takes over the descriptor, and will have {@code closer} run the call that closes it. */
  public OpenFile closedThrough(Consumer<Runnable> closer) {
    return new OpenFile(fd, closer);
  }

  /** Fills {@code into}, stopping short only at the end of the file. */
  public void read(long offset, ByteBuffer into) {
    for (long at = offset; into.hasRemaining(); ) {
      int count = (int) check(C.pread(fd, into, into.remaining(), at));
      if (count == 0) {
        return;
      }
      into.position(into.position() + count);
      at += count;
    }
  }

  public void write(long offset, ByteString data) {
    ByteBuffer staging = STAGING.get();
    for (int done = 0; done < data.size(); ) {
      data.substring(done, Math.min(data.size(), done + staging.capacity()))
          .copyTo(staging.clear());
      done += (int) check(C.pwrite(fd, staging.flip(), staging.remaining(), offset + done));
    }
  }

  public long copyFrom(OpenFile source, long sourceOffset, long offset, long length) {
    return check(
        C.copy_file_range(
            source.fd, new long[] {sourceOffset}, fd, new long[] {offset}, length, 0));
  }

  public void truncate(long size) {
    check(C.ftruncate(fd, size));
  }

  public void allocate(int mode, long offset, long length) {
    check(C.fallocate(fd, mode, offset, length));
  }

  public long seek(long offset, int whence) {
    return check(C.lseek(fd, offset, whence));
  }

  /** The largest size that the file can have, which is the last offset that lseek accepts. */
  public long maxSizeBytes() {
    long accepted = 0;
    for (long bit = 1L << 62; bit > 0; bit >>= 1) {
      if (C.lseek(fd, accepted | bit, 0) >= 0) {
        accepted |= bit;
      }
    }
    return accepted;
  }

  /** The project whose quota the file counts against. */
  public int project() {
    int[] fsxattr = new int[7];
    check(C.ioctl(fd, FS_IOC_FSGETXATTR, fsxattr));
    return fsxattr[3];
  }

  /** Starts writing to the disk, so that several files' syncs overlap. Only a hint. */
  public void startSync() {
    C.sync_file_range(fd, 0, 0, SYNC_FILE_RANGE_WRITE);
  }

  public void sync() {
    check(C.fsync(fd));
  }

  void syncFileSystem() {
    check(C.syncfs(fd));
  }

  /** Returns the next names of a directory, some hundreds at a time; none at its end. */
  public List<Dirent> nextNames() {
    return nextNames(LISTING_BYTES);
  }

  /** The same, some dozens at a time. */
  public List<Dirent> fewNames() {
    return nextNames(PEEK_BYTES);
  }

  /** Whether a directory has no more names. It may skip some. */
  public boolean isAtEnd() {
    return fewNames().isEmpty();
  }

  private List<Dirent> nextNames(int maxBytes) {
    byte[] bytes = new byte[maxBytes];
    long size = C.getdents64(fd, bytes, bytes.length);
    if (size < 0 && Sys.errno() == Errno.ENOENT) {
      return List.of(); // The directory has been removed.
    }
    check(size);
    ByteBuffer entries = Sys.struct(bytes);
    List<Dirent> names = new ArrayList<>();
    for (int at = 0; at < size; at += entries.getChar(at + 16)) {
      ByteString name = Sys.nameIn(bytes, at + 19, (int) size);
      names.add(
          new Dirent(name, entries.getLong(at), bytes[at + 18] << 12, entries.getLong(at + 8)));
    }
    return names;
  }

  @Override
  public void close() {
    closer.accept(() -> C.close(fd));
  }
}
