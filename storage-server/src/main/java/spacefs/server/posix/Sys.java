package spacefs.server.posix;

import com.google.protobuf.ByteString;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.nio.charset.StandardCharsets;
import jnr.ffi.LastError;
import spacefs.core.Errno;
import spacefs.core.FsException;

/** Turns libc's conventions into Java's: C strings in, exceptions out. */
final class Sys {
  static final int AT_FDCWD = -100;
  static final int AT_EMPTY_PATH = 0x1000;
  static final int O_NONBLOCK = 04000;
  static final int O_CLOEXEC = 02000000;
  static final byte[] EMPTY = {0};

  private static final jnr.ffi.Runtime RUNTIME = jnr.ffi.Runtime.getRuntime(LibC.C);

  private Sys() {}

  static int errno() {
    return LastError.getLastError(RUNTIME);
  }

  static long check(long result) {
    if (result < 0) {
      throw new FsException(errno());
    }
    return result;
  }

  static byte[] string(ByteString text) {
    byte[] bytes = new byte[text.size() + 1];
    text.copyTo(bytes, 0);
    for (int i = 0; i < text.size(); i++) {
      if (bytes[i] == 0) {
        throw new FsException(Errno.EINVAL, "a name with a zero byte");
      }
    }
    return bytes;
  }

  /** One step down from a directory. Every name from a node passes here, so none can lead out. */
  static byte[] component(ByteString name) {
    byte[] bytes = string(name);
    boolean plain = !name.isEmpty() && !Handle.isDot(name);
    for (byte b : bytes) {
      plain &= b != '/';
    }
    if (!plain) {
      throw new FsException(Errno.EINVAL, "not a name within a directory");
    }
    return bytes;
  }

  /** A path that leads to the descriptor's own inode, even if that is a symbolic link. */
  static byte[] pathOf(int fd) {
    return ("/proc/self/fd/" + fd + "\0").getBytes(StandardCharsets.US_ASCII);
  }

  static ByteBuffer struct(byte[] bytes) {
    return ByteBuffer.wrap(bytes).order(ByteOrder.nativeOrder());
  }

  /** Returns the zero-terminated name that starts at {@code start} and ends by {@code end}. */
  static ByteString nameIn(byte[] bytes, int start, int end) {
    int length = 0;
    while (start + length < end && bytes[start + length] != 0) {
      length++;
    }
    return ByteString.copyFrom(bytes, start, length);
  }
}
