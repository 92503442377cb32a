package spacefs.fuse.kernel;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import com.google.protobuf.ByteString;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import spacefs.core.Errno;
import spacefs.vfs.KernelCache;

/** Takes back what the kernel has cached, with unsolicited messages on the device. */
final class Notifier implements KernelCache {
  private static final int FUSE_NOTIFY_INVAL_INODE = 2;
  private static final int FUSE_NOTIFY_INVAL_ENTRY = 3;
  private static final int FUSE_NOTIFY_INC_EPOCH = 8;
  private static final int FUSE_EXPIRE_ONLY = 1;
  private static final long NO_PAGES = -1;

  private final Device device;
  private final Handshake kernel;
  private volatile boolean unmounted;

  Notifier(Device device, Handshake kernel) {
    this.device = device;
    this.kernel = kernel;
  }

  void unmounted() {
    unmounted = true;
  }

  @Override
  public boolean dropAttributes(long inode) {
    return invalidateInode(inode, NO_PAGES, 0) != Errno.ENOENT || unmounted;
  }

  @Override
  public void dropPages(long inode, long offset, long length) {
    invalidateInode(inode, offset, offset + length < 0 ? 0 : length);
  }

  @Override
  public void dropName(long parent, ByteString name) {
    invalidateEntry(parent, name, 0);
  }

  @Override
  public void expireName(long parent, ByteString name) {
    invalidateEntry(parent, name, kernel.expiresNames() ? FUSE_EXPIRE_ONLY : 0);
  }

  @Override
  public boolean dropAllNames() {
    return (kernel.hasEpochs() && send(message(FUSE_NOTIFY_INC_EPOCH, 0)) == 0) || unmounted;
  }

  @Override
  public boolean mapsDirectFiles() {
    return kernel.mapsDirectFiles();
  }

  @CanIgnoreReturnValue
  private int invalidateInode(long inode, long offset, long length) {
    return send(
        message(FUSE_NOTIFY_INVAL_INODE, 24).putLong(inode).putLong(offset).putLong(length));
  }

  private void invalidateEntry(long parent, ByteString name, int flags) {
    ByteBuffer message = message(FUSE_NOTIFY_INVAL_ENTRY, 16 + name.size() + 1);
    name.copyTo(message.putLong(parent).putInt(name.size()).putInt(flags));
    send(message);
  }

  private static ByteBuffer message(int code, int payloadBytes) {
    int length = Reply.HEADER_BYTES + payloadBytes;
    return ByteBuffer.allocate(length)
        .order(ByteOrder.nativeOrder())
        .putInt(length)
        .putInt(code)
        .putLong(0);
  }

  @CanIgnoreReturnValue
  @SuppressWarnings("ByteBufferBackingArray") // From message(), which allocates it.
  private int send(ByteBuffer message) {
    return unmounted ? 0 : device.write(message.array());
  }
}
