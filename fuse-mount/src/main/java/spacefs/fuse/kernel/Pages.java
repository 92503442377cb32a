package spacefs.fuse.kernel;

import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import spacefs.fuse.Native;

/** Anonymous memory, which is resident only where it has been touched. */
final class Pages implements AutoCloseable {
  private static final int PROT_READ_WRITE = 3;
  private static final int MAP_PRIVATE_ANONYMOUS = 0x22;

  private final long address;
  private final ByteBuffer bytes;

  Pages(int sizeBytes) {
    address = Libc.C.mmap(null, sizeBytes, PROT_READ_WRITE, MAP_PRIVATE_ANONYMOUS, -1, 0);
    if (address == -1) {
      throw new OutOfMemoryError("mmap failed with errno " + Libc.errno());
    }
    bytes = Native.view(address, sizeBytes);
  }

  long address(int offset) {
    return address + offset;
  }

  ByteBuffer slice(int offset, int sizeBytes) {
    return bytes.slice(offset, sizeBytes).order(ByteOrder.nativeOrder());
  }

  @Override
  public void close() {
    Libc.C.munmap(address, bytes.capacity());
  }
}
