package spacefs.fuse.kernel;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import com.google.protobuf.ByteString;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import spacefs.core.Errno;
import spacefs.core.FsException;
import spacefs.fuse.KernelCaller;
import spacefs.fuse.Native;
import spacefs.vfs.Names;

/**
 * One request: its {@code fuse_in_header}, and a cursor over its arguments. Reading past the end
 * fails with {@code EINVAL}, whatever the bytes are.
 */
final class Request extends KernelCaller {
  static final int HEADER_BYTES = 40;

  static final int MAX_DATA_BYTES = Native.MAX_DATA_BYTES;

  final int opcode;
  final long unique;
  final long inode;

  private final ByteBuffer bytes;
  private volatile boolean interrupted;
  private int umask;
  private boolean readsAhead;

  /** Takes a whole message of at least {@link #HEADER_BYTES}, from index zero to its limit. */
  Request(ByteBuffer message) {
    super(
        message.order(ByteOrder.nativeOrder()).getInt(24), message.getInt(28), message.getInt(32));
    bytes = message;
    opcode = bytes.getInt(4);
    unique = bytes.getLong(8);
    inode = bytes.getLong(16);

    bytes.position(HEADER_BYTES);
  }

  /** Returns a copy that does not depend on the reading thread's buffer. */
  Request copy() {
    return new Request(ByteBuffer.allocateDirect(bytes.limit()).put(0, bytes, 0, bytes.limit()));
  }

  int u32() {
    return need(Integer.BYTES).getInt();
  }

  long u64() {
    return need(Long.BYTES).getLong();
  }

  /** An offset or a length within a file. */
  long offset() {
    long offset = u64();
    require(offset >= 0);
    return offset;
  }

  /** A count of bytes that fit in one message. */
  int size() {
    int size = u32();
    require(size >= 0 && size <= MAX_DATA_BYTES);
    return size;
  }

  @CanIgnoreReturnValue
  Request skip(int count) {
    need(count).position(bytes.position() + count);
    return this;
  }

  /** Looks at the 32 bits at this offset into the arguments; zero if there are none. */
  int peek(int offset) {
    int index = HEADER_BYTES + offset;
    return index + Integer.BYTES <= bytes.limit() ? bytes.getInt(index) : 0;
  }

  /** A view of the next bytes, good until the request is answered. */
  ByteBuffer data(int count) {
    ByteBuffer data = need(count).slice(bytes.position(), count);
    skip(count);
    return data;
  }

  /** The bytes up to the next zero. */
  ByteString string() {
    int end = bytes.position();
    while (end < bytes.limit() && bytes.get(end) != 0) {
      end++;
    }
    ByteString string = ByteString.copyFrom(bytes, end - bytes.position());
    skip(1);
    return string;
  }

  /** The name of a directory entry. */
  ByteString name() {
    return Names.checked(string());
  }

  /** Takes the next 32 bits as the caller's umask. */
  @CanIgnoreReturnValue
  Request takeUmask() {
    umask = u32();
    return this;
  }

  @Override
  public int umask() {
    return umask;
  }

  void setReadsAhead(boolean ahead) {
    readsAhead = ahead;
  }

  @Override
  public boolean readsAhead() {
    return readsAhead;
  }

  void interrupt() {
    interrupted = true;
  }

  @Override
  public boolean interrupted() {
    return interrupted;
  }

  private ByteBuffer need(int count) {
    require(bytes.remaining() >= count);
    return bytes;
  }

  private static void require(boolean wellFormed) {
    if (!wellFormed) {
      throw new FsException(Errno.EINVAL, "malformed request");
    }
  }
}
