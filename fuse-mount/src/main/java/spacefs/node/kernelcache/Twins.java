package spacefs.node.kernelcache;

import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.Collection;
import java.util.HashMap;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.NavigableMap;
import java.util.Optional;
import java.util.Set;
import java.util.TreeMap;
import spacefs.node.inode.Inode;

/**
 * Copies of the pages that the kernel was given for files that may be mapped for writing. The
 * kernel writes a page back whole, and only its twin tells which bytes were stored. The idea is
 * that of TreadMarks (Keleher and others, 1994). The oldest go when there are too many.
 * Thread-safe.
 */
public final class Twins {
  static final int PAGE_BYTES = 4096;
  private static final long MAX_BYTES = 128 << 20;
  private static final int OVERHEAD_BYTES = 160;
  private static final byte[] ZEROS = new byte[PAGE_BYTES];

  private static final class Twin {
    final File file;
    final long page;
    final byte[] bytes;

    /** The file may have changed under the page since. */
    boolean outdated;

    Twin(File file, long page, byte[] bytes, boolean outdated) {
      this.file = file;
      this.page = page;
      this.bytes = bytes;
      this.outdated = outdated;
    }
  }

  private static final class File {
    final NavigableMap<Long, Twin> pages = new TreeMap<>();
    long changes;
  }

  private final Map<Inode, File> files = new HashMap<>();
  private final Set<Twin> oldestFirst = new LinkedHashSet<>();
  private long bytes;

  /** Whether the kernel has been given pages of the file while it could be mapped for writing. */
  public synchronized boolean has(Inode inode) {
    return files.containsKey(inode);
  }

  /** Comes before the file's contents are read for {@link #put}, and returns what that needs. */
  public synchronized long begin(Inode inode) {
    return files.computeIfAbsent(inode, unused -> new File()).changes;
  }

  /** Whether nothing has been outdated since {@link #begin} returned {@code changes}. */
  public synchronized boolean isUnchanged(Inode inode, long changes) {
    File file = files.get(inode);
    return file != null && file.changes == changes;
  }

  /** Notes what the kernel has from {@code offset} on. The rest of the last page is zeros. */
  public synchronized void put(Inode inode, long offset, ByteBuffer data, long changes) {
    File file = files.get(inode);
    if (file == null || offset % PAGE_BYTES != 0) {
      return;
    }
    for (int at = 0; at < data.remaining(); at += PAGE_BYTES) {
      byte[] copy = new byte[PAGE_BYTES];
      data.get(data.position() + at, copy, 0, Math.min(PAGE_BYTES, data.remaining() - at));
      Twin twin =
          new Twin(
              file,
              (offset + at) / PAGE_BYTES,
              Arrays.equals(copy, ZEROS) ? ZEROS : copy,
              file.changes != changes);
      Optional.ofNullable(file.pages.get(twin.page)).ifPresent(this::remove);
      file.pages.put(twin.page, twin);
      oldestFirst.add(twin);
      bytes += cost(twin);
    }
    while (bytes > MAX_BYTES) {
      remove(oldestFirst.iterator().next());
    }
  }

  /** Whether each page of the range has a twin. */
  public synchronized boolean covers(Inode inode, long offset, int length) {
    return within(inode, offset, length).size() == (length + PAGE_BYTES - 1) / PAGE_BYTES;
  }

  /** Copies the twins that there are over {@code into}. Returns whether one of them is outdated. */
  public synchronized boolean copy(Inode inode, long offset, byte[] into) {
    boolean outdated = false;
    for (Twin twin : within(inode, offset, into.length)) {
      int at = (int) (twin.page * PAGE_BYTES - offset);
      System.arraycopy(twin.bytes, 0, into, at, Math.min(PAGE_BYTES, into.length - at));
      outdated |= twin.outdated;
    }
    return outdated;
  }

  /** The file may change under these pages. A length of zero means to the end. */
  public synchronized void outdate(Inode inode, long offset, long length) {
    File file = files.get(inode);
    if (file != null) {
      file.changes++;
      within(inode, offset, length).forEach(twin -> twin.outdated = true);
    }
  }

  /** The kernel itself has changed these pages to match the file. */
  public synchronized void forget(Inode inode, long offset, long length) {
    List.copyOf(within(inode, offset, length)).forEach(this::remove);
  }

  /** The file can no longer be mapped for writing. */
  public synchronized void close(Inode inode) {
    forget(inode, 0, 0);
    files.remove(inode);
  }

  private Collection<Twin> within(Inode inode, long offset, long length) {
    File file = files.get(inode);
    long last =
        length == 0 || offset + length < 0 ? Long.MAX_VALUE : (offset + length - 1) / PAGE_BYTES;
    return file == null
        ? List.of()
        : file.pages.subMap(offset / PAGE_BYTES, true, last, true).values();
  }

  private void remove(Twin twin) {
    twin.file.pages.remove(twin.page);
    oldestFirst.remove(twin);
    bytes -= cost(twin);
  }

  @SuppressWarnings("ArrayEquals")
  private static int cost(Twin twin) {
    return OVERHEAD_BYTES + (twin.bytes == ZEROS ? 0 : PAGE_BYTES);
  }
}
