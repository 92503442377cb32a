package spacefs.fuse.kernel;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import com.google.protobuf.ByteString;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.List;
import spacefs.core.Errno;
import spacefs.libc.Libc;
import spacefs.vfs.KernelCache;

/** Takes back what the kernel has cached, with unsolicited messages on the device. */
final class Notifier implements KernelCache {
  private static final int FUSE_NOTIFY_INVAL_INODE = 2;
  private static final int FUSE_NOTIFY_INVAL_ENTRY = 3;
  private static final int FUSE_NOTIFY_STORE = 4;
  private static final int FUSE_NOTIFY_RETRIEVE = 5;
  private static final int FUSE_NOTIFY_PRUNE = 9;
  private static final int FUSE_EXPIRE_ONLY = 1;
  private static final long NO_PAGES = -1;

  private static final int AT_SYMLINK_NOFOLLOW = 0x100;
  private static final int AT_STATX_FORCE_SYNC = 0x2000;
  private static final int STATX_BASIC_STATS = 0x7ff;
  private static final int STATX_BYTES = 256;

  private final Device device;
  private final Handshake kernel;
  private final ReleaseBarrier barrier;
  private final ByteString mountPoint;
  private volatile boolean unmounted;

  Notifier(Device device, Handshake kernel, ReleaseBarrier barrier, Path mountPoint) {
    this.barrier = barrier;
    this.mountPoint = ByteString.copyFromUtf8(mountPoint.toAbsolutePath() + "/");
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
    invalidateEntry(parent, name, can(Ability.EXPIRE_NAMES) ? FUSE_EXPIRE_ONLY : 0);
  }

  @Override
  public void prune(List<Long> inodes) {
    ByteBuffer message = message(FUSE_NOTIFY_PRUNE, 16 + Long.BYTES * inodes.size());
    message.putInt(inodes.size()).putInt(0).putLong(0);
    inodes.forEach(message::putLong);
    send(message);
  }

  /**
   * A store moves the end of the file before it copies its bytes, but only if it has some. So this
   * stores the file's last byte from an address that cannot be read, which leaves the page alone.
   */
  @Override
  @SuppressWarnings("ByteBufferBackingArray")
  public void growTo(long inode, long sizeBytes) {
    if (!unmounted && sizeBytes > 0) {
      ByteBuffer message =
          message(FUSE_NOTIFY_STORE, 24).putLong(inode).putLong(sizeBytes - 1).putInt(1);
      device.writeWithUnreadableByte(message.putInt(0, message.capacity() + 1).array());
    }
  }

  /** No notification carries attributes, so this asks as a program would. */
  @Override
  public void refresh(ByteString path) {
    if (!unmounted) {
      byte[] whole =
          Arrays.copyOf(mountPoint.concat(path).toByteArray(), mountPoint.size() + path.size() + 1);
      Libc.C.statx(
          -1,
          whole,
          AT_SYMLINK_NOFOLLOW | AT_STATX_FORCE_SYNC,
          STATX_BASIC_STATS,
          new byte[STATX_BYTES]);
    }
  }

  /** The marker is the kernel's answer to a retrieval of no bytes. */
  @Override
  public void awaitReleases(long inode) {
    barrier.await(
        marker ->
            !unmounted
                && send(message(FUSE_NOTIFY_RETRIEVE, 32).putLong(marker).putLong(inode)) == 0);
  }

  @Override
  public boolean can(Ability ability) {
    return kernel.can(ability);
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
