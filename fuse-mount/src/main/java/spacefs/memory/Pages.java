package spacefs.memory;

import static com.google.common.base.Preconditions.checkArgument;
import static spacefs.libc.Libc.C;

import com.kenai.jffi.MemoryIO;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;

/** Anonymous memory, which is resident only where it has been touched. */
public final class Pages implements AutoCloseable {
  private static final int PROT_READ_WRITE = 3;
  private static final int MAP_PRIVATE_ANONYMOUS = 0x22;
  private static final int MADV_DONTNEED = 4;
  private static final int MADV_HUGEPAGE = 14;
  private static final int HUGE_PAGE_BYTES = 2 << 20;

  private final long address;
  private final ByteBuffer bytes;

  public Pages(int sizeBytes) {
    address = map(sizeBytes);
    bytes = view(address, sizeBytes);
  }

  /**
   * Returns memory for the life of the process, in huge pages where the kernel has them. Faulting
   * in small ones costs more than fetching the data that fills them.
   *
   * @param sizeBytes a multiple of 2 MiB
   */
  public static ByteBuffer slab(int sizeBytes) {
    checkArgument(sizeBytes % HUGE_PAGE_BYTES == 0);
    long mapped = map(sizeBytes + HUGE_PAGE_BYTES);
    // The highest aligned place, which adjoins the slab before, so that the two share a mapping.
    long start = (mapped + HUGE_PAGE_BYTES) & -HUGE_PAGE_BYTES;
    C.munmap(mapped, start - mapped);
    C.munmap(start + sizeBytes, mapped + HUGE_PAGE_BYTES - start);
    C.madvise(start, sizeBytes, MADV_HUGEPAGE);
    return view(start, sizeBytes).order(ByteOrder.BIG_ENDIAN);
  }

  /** Gives whole pages of a slab back to the kernel. They read as zeros when they are next used. */
  public static void discard(ByteBuffer pages) {
    C.madvise(
        MemoryIO.getInstance().getDirectBufferAddress(pages) + pages.position(),
        pages.remaining(),
        MADV_DONTNEED);
  }

  /** Memory that somebody else owns, in the machine's byte order. */
  public static ByteBuffer view(long address, int sizeBytes) {
    return MemoryIO.getInstance()
        .newDirectByteBuffer(address, sizeBytes)
        .order(ByteOrder.nativeOrder());
  }

  private static long map(int sizeBytes) {
    long address = C.mmap(null, sizeBytes, PROT_READ_WRITE, MAP_PRIVATE_ANONYMOUS, -1, 0);
    if (address == -1) {
      throw new OutOfMemoryError("Cannot map " + sizeBytes + " bytes");
    }
    return address;
  }

  public long address(int offset) {
    return address + offset;
  }

  public ByteBuffer slice(int offset, int sizeBytes) {
    return bytes.slice(offset, sizeBytes).order(ByteOrder.nativeOrder());
  }

  @Override
  public void close() {
    C.munmap(address, bytes.capacity());
  }
}
