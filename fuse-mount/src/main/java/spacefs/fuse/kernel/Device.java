package spacefs.fuse.kernel;

import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import spacefs.core.Errno;
import spacefs.libc.Libc;
import spacefs.memory.Pages;

/**
 * An open {@code /dev/fuse}. It stays open for the life of the process, so that a late reply or
 * notification can never land in some other file that took its number.
 */
final class Device {
  private static final Logger log = LoggerFactory.getLogger(Device.class);
  private static final int ENODEV = 19;
  private static final short POLLIN = 1;

  private final int fd;

  Device(int fd) {
    this.fd = fd;
  }

  /**
   * Watches for a request without sleeping, for at most this long. Needs 8 bytes of scratch memory.
   */
  void spin(Pages scratch, long nanos) {
    scratch.slice(0, 8).putInt(fd).putShort(POLLIN);
    long start = System.nanoTime();
    while (Libc.C.poll(scratch.address(0), 1, 0) == 0 && System.nanoTime() - start < nanos) {
      // The caller may be waiting for this very processor.
      Libc.C.sched_yield();
    }
  }

  /** Waits for a request and returns its length, or -1 once the mount is gone. */
  int read(long address, int capacityBytes) {
    while (true) {
      long length = Libc.C.read(fd, address, capacityBytes);
      if (length >= 0) {
        return (int) length;
      }
      int errno = Libc.errno();
      if (errno != Errno.EINTR && errno != Errno.EAGAIN && errno != Errno.ENOENT) {
        if (errno != ENODEV) {
          log.error("Reading /dev/fuse failed: {}", Errno.describe(errno));
        }
        return -1;
      }
    }
  }

  /** Returns zero or an errno. */
  int write(long address, int lengthBytes) {
    return Libc.C.write(fd, address, lengthBytes) < 0 ? Libc.errno() : 0;
  }

  /** Writes a message whose last byte the kernel will fail to read, since its address is null. */
  void writeWithUnreadableByte(byte[] message) {
    try (Pages copy = new Pages(message.length)) {
      copy.slice(0, message.length).put(message);
      Libc.C.writev(fd, new long[] {copy.address(0), message.length, 0, 1}, 2);
    }
  }

  /** Returns zero or an errno. */
  int write(byte[] message) {
    return Libc.C.write(fd, message, message.length) < 0 ? Libc.errno() : 0;
  }
}
