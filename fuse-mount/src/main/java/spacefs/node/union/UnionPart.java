package spacefs.node.union;

import com.google.protobuf.ByteString;
import java.util.List;
import java.util.function.BooleanSupplier;
import org.jspecify.annotations.Nullable;
import spacefs.vfs.DirectorySink;
import spacefs.vfs.Entry;
import spacefs.vfs.FileSystem;
import spacefs.vfs.KernelCache;
import spacefs.vfs.Stat;

/**
 * One filesystem inside a {@link UnionFileSystem}. Its inode numbers carry its place in their top
 * byte, and this translates everything that passes between it and the kernel.
 */
public final class UnionPart {
  private static final int SHIFT = 56;

  final ByteString name;
  final FileSystem inside;
  final BooleanSupplier isUp;
  private final long tag;

  public UnionPart(int index, ByteString name, FileSystem inside, BooleanSupplier isUp) {
    this.name = name;
    this.inside = inside;
    this.isUp = isUp;
    tag = (index + 1L) << SHIFT;
  }

  /** Minus one for the union's own root. */
  static int indexOf(long inode) {
    return (int) (inode >>> SHIFT) - 1;
  }

  static long inner(long inode) {
    return inode & ((1L << SHIFT) - 1);
  }

  long outer(long number) {
    return number ^ tag;
  }

  Stat outer(Stat stat) {
    return outer(stat, stat.validNanos());
  }

  Stat outer(Stat stat, long validNanos) {
    return new Stat(
        outer(stat.number()),
        stat.mode(),
        stat.links(),
        stat.uid(),
        stat.gid(),
        stat.rdev(),
        stat.sizeBytes(),
        stat.sectors(),
        stat.atime(),
        stat.mtime(),
        stat.ctime(),
        stat.birth(),
        validNanos);
  }

  Entry outer(Entry entry) {
    return entry.stat() == null
        ? entry
        : new Entry(outer(entry.inode()), outer(entry.stat()), entry.validNanos());
  }

  FileSystem.Created outer(FileSystem.Created created) {
    return new FileSystem.Created(outer(created.entry()), created.opened());
  }

  DirectorySink outer(DirectorySink sink) {
    return new DirectorySink() {
      @Override
      public boolean wantsEntries() {
        return sink.wantsEntries();
      }

      @Override
      public boolean hasRoomFor(ByteString listed) {
        return sink.hasRoomFor(listed);
      }

      @Override
      public void add(ByteString listed, long number, int type, long next, @Nullable Entry entry) {
        sink.add(listed, outer(number), type, next, entry == null ? null : outer(entry));
      }
    };
  }

  KernelCache outer(KernelCache kernel) {
    return new KernelCache() {
      @Override
      public boolean dropAttributes(long inode) {
        return kernel.dropAttributes(outer(inode));
      }

      @Override
      public void dropPages(long inode, long offset, long length) {
        kernel.dropPages(outer(inode), offset, length);
      }

      @Override
      public void dropName(long parent, ByteString stale) {
        kernel.dropName(outer(parent), stale);
      }

      @Override
      public void expireName(long parent, ByteString stale) {
        kernel.expireName(outer(parent), stale);
      }

      @Override
      public void prune(List<Long> inodes) {
        kernel.prune(inodes.stream().map(inode -> outer(inode)).toList());
      }

      @Override
      public void growTo(long inode, long sizeBytes) {
        kernel.growTo(outer(inode), sizeBytes);
      }

      @Override
      public void refresh(ByteString path) {
        kernel.refresh(path);
      }

      @Override
      public void awaitReleases(long inode) {
        kernel.awaitReleases(outer(inode));
      }

      @Override
      public boolean can(Ability ability) {
        return kernel.can(ability);
      }
    };
  }
}
