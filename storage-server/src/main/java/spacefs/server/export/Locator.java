package spacefs.server.export;

import com.google.common.collect.ImmutableList;
import com.google.protobuf.ByteString;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.List;
import java.util.concurrent.TimeUnit;
import org.jspecify.annotations.Nullable;
import spacefs.core.Errno;
import spacefs.core.FileId;
import spacefs.core.FileMode;
import spacefs.core.FsException;
import spacefs.server.posix.Handle;
import spacefs.server.posix.OpenFile;
import spacefs.server.posix.Statx;

/**
 * Finds a file that was moved directly in the export, to a name that the server has not seen.
 *
 * <p>A server that runs as root asks the kernel for the path of the file's NFS handle. Otherwise,
 * or if the kernel no longer has the path, it searches the file's filesystem for the inode number.
 * Either way the path is only a hint, which the server then walks from the top like any other.
 * Calls wait for a search, so one lasts a quarter of a second at most, and together they take no
 * more than a tenth of the time.
 */
final class Locator {
  private static final long MAX_SEARCH_NANOS = TimeUnit.MILLISECONDS.toNanos(250);
  private static final long MAX_SAVED_NANOS = TimeUnit.SECONDS.toNanos(1);
  private static final int SHARE_OF_TIME = 10;
  private static final int MAX_QUEUED = 100_000;

  private final Export export;
  private long savedNanos = MAX_SAVED_NANOS;
  private long lastSearchNanos = System.nanoTime();

  /** Where the last search ended. Files are often moved together. */
  private List<ByteString> lastDirectory = List.of();

  Locator(Export export) {
    this.export = export;
  }

  /** Looks below {@code top}, which is the top directory of a filesystem within the export. */
  @Nullable ExportFile find(FileId id, long exportInode, ByteString fileHandle, ExportFile top) {
    if (!fileHandle.isEmpty()) {
      try {
        List<ByteString> names = Names.below(top.handle().path(), top.handle().pathOf(fileHandle));
        ExportFile file = names == null ? null : export.descend(top, names);
        if (file != null && file.id().equals(id)) {
          return file;
        }
      } catch (FsException e) {
        if (e.errno() == Errno.ESTALE) {
          return null;
        }
      }
    }
    long start = System.nanoTime();
    savedNanos = Math.min(MAX_SAVED_NANOS, savedNanos + (start - lastSearchNanos) / SHARE_OF_TIME);
    try {
      return new Search(id, exportInode, top, start + Math.min(savedNanos, MAX_SEARCH_NANOS)).run();
    } finally {
      lastSearchNanos = System.nanoTime();
      savedNanos -= lastSearchNanos - start;
    }
  }

  /** Goes breadth first, and records nothing of the directories that do not lead to the file. */
  private final class Search {
    private final FileId id;
    private final ExportFile top;
    private final long inode;
    private final long deadlineNanos;
    private final Deque<List<ByteString>> directories = new ArrayDeque<>();

    Search(FileId id, long exportInode, ExportFile top, long deadlineNanos) {
      this.id = id;
      this.top = top;
      this.deadlineNanos = deadlineNanos;
      long tag = top.id().inode() ^ top.handle().stat().inode();
      inode = exportInode ^ tag;
    }

    @Nullable ExportFile run() {
      if (!lastDirectory.isEmpty()) {
        directories.add(lastDirectory);
      }
      directories.add(List.of());
      while (!directories.isEmpty() && hasTime()) {
        List<ByteString> path = directories.remove();
        try (OpenFile listing = list(path)) {
          ExportFile file = listing == null ? null : scan(listing, path);
          if (file != null) {
            lastDirectory = path;
            return file;
          }
        } catch (FsException unreadable) {
          // The file may still be in another directory.
        }
      }
      return null;
    }

    private boolean hasTime() {
      return System.nanoTime() - deadlineNanos < 0;
    }

    /** Returns null unless the path leads to a directory on the same filesystem. */
    private @Nullable OpenFile list(List<ByteString> path) {
      Handle at = top.handle();
      for (ByteString name : path) {
        try (Handle parent = at == top.handle() ? null : at) {
          at = (parent == null ? top.handle() : parent).child(name);
        }
        if (at == null) {
          return null;
        }
      }
      try (Handle opened = at == top.handle() ? null : at) {
        if (opened == null) {
          return top.handle().open(false);
        }
        Statx stat = opened.stat();
        return FileMode.isDirectory(stat.mode()) && stat.device() == top.volume.device
            ? opened.open(false)
            : null;
      }
    }

    private @Nullable ExportFile scan(OpenFile listing, List<ByteString> path) {
      for (List<OpenFile.Dirent> page = listing.nextNames();
          !page.isEmpty() && hasTime();
          page = listing.nextNames()) {
        for (OpenFile.Dirent entry : page) {
          if (Handle.isDot(entry.name())) {
            continue;
          }
          ExportFile file =
              entry.inode() == inode ? export.descend(top, append(path, entry)) : null;
          if (file != null && file.id().equals(id)) {
            return file;
          }
          // Some filesystems give no types in a listing.
          boolean mayBeDirectory = entry.type() == 0 || FileMode.isDirectory(entry.type());
          if (mayBeDirectory && directories.size() < MAX_QUEUED) {
            directories.add(append(path, entry));
          }
        }
      }
      return null;
    }
  }

  private static List<ByteString> append(List<ByteString> path, OpenFile.Dirent entry) {
    return ImmutableList.<ByteString>builder().addAll(path).add(entry.name()).build();
  }
}
