package spacefs.fuse.kernel;

import static com.google.common.base.Preconditions.checkState;

import java.lang.reflect.Proxy;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import spacefs.core.Errno;
import spacefs.core.FsException;
import spacefs.vfs.FileSystem;

/** A fuzz target for the kernel's requests. */
public final class RequestFuzz {
  private static final ByteBuffer SENT = ByteBuffer.allocate(Reply.CAPACITY_BYTES);
  private static final Dispatcher DISPATCHER =
      new Dispatcher(
          (FileSystem)
              Proxy.newProxyInstance(
                  FileSystem.class.getClassLoader(),
                  new Class<?>[] {FileSystem.class},
                  (proxy, method, arguments) -> {
                    throw new FsException(Errno.EROFS);
                  }),
          false,
          true);

  private RequestFuzz() {}

  /** Returns whether the request reached the filesystem, which refuses everything. */
  public static boolean request(byte[] bytes) {
    if (bytes.length < Request.HEADER_BYTES) {
      return false;
    }
    DISPATCHER.answer(new Request(ByteBuffer.wrap(bytes)), new Reply(SENT));
    int errno = -SENT.order(ByteOrder.nativeOrder()).getInt(4);
    checkState(errno != Errno.EIO, "decoding failed unexpectedly");
    return errno == Errno.EROFS;
  }
}
