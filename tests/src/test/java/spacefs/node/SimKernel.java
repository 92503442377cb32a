package spacefs.node;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import com.google.protobuf.ByteString;
import java.nio.ByteBuffer;
import java.util.HashMap;
import java.util.Map;
import java.util.Set;
import java.util.TreeMap;
import java.util.TreeSet;
import java.util.concurrent.CompletableFuture;
import java.util.function.Supplier;
import spacefs.core.FileMode;
import spacefs.vfs.AttributeChange;
import spacefs.vfs.Caller;
import spacefs.vfs.DirectorySink;
import spacefs.vfs.Entry;
import spacefs.vfs.FileSystem;
import spacefs.vfs.KernelCache;
import spacefs.vfs.Names;
import spacefs.vfs.Stat;

/**
 * The kernel's side of a mount: it keeps names, attributes and pages for as long as it is told it
 * may, and holds a directory's lock, or a page's, through the call that needs it.
 */
final class SimKernel implements KernelCache {
  static final Caller ROOT = new Caller.Plain(0, 0, 1);

  private record Name(long parent, ByteString name) {}

  private record Timed<T>(T value, long until) {}

  private static final class File {
    Timed<Stat> attributes;
    long invalidations;
    final Map<Long, Long> pages = new HashMap<>();

    /** By page; {@link #WHOLE} is a directory's own. */
    final Map<Long, CompletableFuture<Boolean>> locks = new TreeMap<>();
  }

  private static final long WHOLE = -1;

  private final SimProcess process;
  private final FileSystem fs;
  private final Map<Long, File> files = new HashMap<>();
  private final Map<Name, Timed<Long>> names = new HashMap<>();

  SimKernel(SimProcess process, FileSystem fs) {
    this.process = process;
    this.fs = fs;
  }

  private File file(long inode) {
    return files.computeIfAbsent(inode, unused -> new File());
  }

  private boolean isValid(Timed<?> cached) {
    return cached != null && process.nanos() < cached.until();
  }

  Stat stat(long inode) {
    File file = file(inode);
    if (isValid(file.attributes)) {
      return file.attributes.value();
    }
    long before = file.invalidations;
    Stat stat = fs.getattr(ROOT, inode);
    if (file.invalidations == before) {
      file.attributes = new Timed<>(stat, process.nanos() + stat.validNanos());
    }
    return stat;
  }

  /** Zero if there is no such name. */
  long lookup(long parent, ByteString name) {
    stat(parent); // For the permission to search it.
    Timed<Long> cached = names.get(new Name(parent, name));
    if (isValid(cached)) {
      return cached.value();
    }
    return holding(parent, WHOLE, () -> keep(parent, name, fs.lookup(ROOT, parent, name)));
  }

  private long keep(long parent, ByteString name, Entry entry) {
    names.put(
        new Name(parent, name), new Timed<>(entry.inode(), process.nanos() + entry.validNanos()));
    return entry.inode();
  }

  long create(long parent, ByteString name) {
    return make(parent, name, FileMode.S_IFREG | 0644);
  }

  long make(long parent, ByteString name, int mode) {
    return change(parent, () -> keep(parent, name, fs.mknod(ROOT, parent, name, mode, 0)));
  }

  void chmod(long inode, int permissions) {
    try {
      fs.setattr(
          ROOT, inode, new AttributeChange(permissions, null, null, null, null, null, false));
    } finally {
      dropAttributes(inode);
    }
  }

  /** Reads a directory three names at a time, and keeps the entries that come with them. */
  Set<String> list(long directory) {
    stat(directory);
    Set<String> found = new TreeSet<>();
    long[] cookie = {0};
    for (int[] added = {1}; added[0] > 0; ) {
      added[0] = 0;
      DirectorySink sink =
          new DirectorySink() {
            @Override
            public boolean wantsEntries() {
              return true;
            }

            @Override
            public boolean hasRoomFor(ByteString name) {
              return added[0] < 3;
            }

            @Override
            public void add(ByteString name, long number, int type, long next, Entry entry) {
              added[0]++;
              cookie[0] = next;
              if (!Names.isDot(name)) {
                found.add(name.toStringUtf8());
              }
              if (entry != null) {
                keep(directory, name, entry);
                file(entry.inode()).attributes =
                    new Timed<>(entry.stat(), process.nanos() + entry.stat().validNanos());
              }
            }
          };
      holding(
          directory,
          WHOLE,
          () -> {
            fs.readdir(ROOT, directory, cookie[0], sink);
            return true;
          });
    }
    return found;
  }

  void unlink(long parent, ByteString name) {
    change(
        parent,
        () -> {
          fs.unlink(ROOT, parent, name);
          return names.remove(new Name(parent, name));
        });
  }

  void rename(long parent, ByteString name, long newParent, ByteString newName) {
    Supplier<Timed<Long>> move =
        () -> {
          fs.rename(ROOT, parent, name, newParent, newName, 0);
          return names.put(new Name(newParent, newName), names.remove(new Name(parent, name)));
        };
    stat(newParent);
    try {
      change(parent, parent == newParent ? move : () -> holding(newParent, WHOLE, move));
    } finally {
      dropAttributes(newParent);
    }
  }

  @CanIgnoreReturnValue
  private <T> T change(long directory, Supplier<T> call) {
    stat(directory); // For the permission to change it.
    try {
      return holding(directory, WHOLE, call);
    } finally {
      dropAttributes(directory);
    }
  }

  /** Reads the eight bytes at the start of a page, through the page cache. */
  long readCached(long inode, long handle, long offset) {
    if (stat(inode).sizeBytes() <= offset) {
      return 0;
    }
    return holding(
        inode,
        offset,
        () -> {
          if (!file(inode).pages.containsKey(offset)) {
            file(inode).pages.put(offset, read(inode, handle, offset, true));
          }
          return file(inode).pages.get(offset);
        });
  }

  long read(long inode, long handle, long offset, boolean forPageCache) {
    ByteBuffer bytes = ByteBuffer.allocate(Long.BYTES);
    fs.read(ROOT, inode, handle, offset, bytes, forPageCache);
    return bytes.getLong(0);
  }

  /** An offset of -1 appends. */
  void write(long inode, long handle, long offset, long value) {
    try {
      fs.write(
          ROOT,
          inode,
          handle,
          Math.max(0, offset),
          ByteBuffer.allocate(Long.BYTES).putLong(0, value),
          offset < 0 ? Set.of(FileSystem.WriteFlag.APPEND) : Set.of());
    } finally {
      dropAttributes(inode);
    }
  }

  private <T> T holding(long inode, long what, Supplier<T> call) {
    Map<Long, CompletableFuture<Boolean>> locks = file(inode).locks;
    while (locks.containsKey(what)) {
      process.join(locks.get(what));
    }
    locks.put(what, new CompletableFuture<>());
    try {
      return call.get();
    } finally {
      locks.remove(what).complete(true);
    }
  }

  @Override
  public boolean can(Ability ability) {
    return true;
  }

  @Override
  @CanIgnoreReturnValue
  public boolean dropAttributes(long inode) {
    file(inode).attributes = null;
    file(inode).invalidations++;
    return true;
  }

  @Override
  public void dropPages(long inode, long offset, long length) {
    dropAttributes(inode);
    Set<Long> pages = new TreeSet<>(file(inode).pages.keySet());
    pages.addAll(file(inode).locks.keySet());
    for (long page : pages) {
      if (page >= offset && (length == 0 || page < offset + length)) {
        holding(inode, page, () -> file(inode).pages.remove(page));
      }
    }
  }

  @Override
  public void dropName(long parent, ByteString name) {
    holding(parent, WHOLE, () -> names.remove(new Name(parent, name)));
  }

  @Override
  public void expireName(long parent, ByteString name) {
    dropName(parent, name);
  }

  /** A release here is never late. */
  @Override
  public void awaitReleases(long inode) {}
}
