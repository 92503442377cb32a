package spacefs.server.export;

import java.util.ArrayList;
import java.util.HashMap;
import java.util.Iterator;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.Executor;
import java.util.concurrent.TimeUnit;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;
import spacefs.core.Errno;
import spacefs.core.FileId;
import spacefs.core.FsException;
import spacefs.server.posix.Handle;

/**
 * The files that the server has open. A descriptor keeps a deleted file's space in use and a
 * mounted filesystem busy, so none stays open for long unless it is the only way to a file in use.
 */
final class Descriptors implements AutoCloseable {
  /** Enough that the files of a listing are still open when their contents are asked for. */
  private static final long MAX_OPEN = Math.max(512, Math.min(8192, Handle.maxDescriptors() / 4));

  private static final int MAX_NAMELESS = 2048;
  private static final long IDLE_NANOS = TimeUnit.SECONDS.toNanos(5);

  /** For filesystems mounted inside the export, which an administrator may want to unmount. */
  private static final long NESTED_IDLE_NANOS = TimeUnit.MILLISECONDS.toNanos(250);

  private final ServerState state;
  private final Volume rootVolume;
  private final Orphans orphans;
  private final KnownEvents events;
  private final Predicate<FileId> knownToNodes;
  private final Executor closer;
  private final Map<FileId, ExportFile> open = new LinkedHashMap<>(64, 0.75f, true);

  /** Files that nodes know and that only their descriptors can still reach. */
  private final Map<FileId, ExportFile> nameless = new HashMap<>();

  /** Directories that no call may find any more, and that one is still using. */
  private final List<ExportFile> toClose = new ArrayList<>();

  private boolean inBackground;

  /** {@code closer} closes descriptors, which takes long when it frees a large file. */
  Descriptors(
      ServerState state,
      Volume rootVolume,
      Orphans orphans,
      KnownEvents events,
      Predicate<FileId> knownToNodes,
      Executor closer) {
    this.state = state;
    this.rootVolume = rootVolume;
    this.orphans = orphans;
    this.events = events;
    this.knownToNodes = knownToNodes;
    this.closer = closer;
  }

  @Nullable ExportFile get(FileId id) {
    ExportFile file = open.getOrDefault(id, nameless.get(id));
    if (file != null) {
      used(file);
    }
    return file;
  }

  /** Whether the server is in the middle of changing the file. Does not count as a use. */
  boolean isChanging(FileId id) {
    ExportFile file = open.get(id);
    return file != null && file.changing > 0;
  }

  void add(ExportFile file) {
    file.idleAtNanos = System.nanoTime();
    used(file);
    nameless.remove(file.id());
    open.put(file.id(), file);
  }

  void replace(ExportFile old, ExportFile same) {
    open.remove(old.id());
    add(same);
  }

  private void used(ExportFile file) {
    // A btrfs subvolume has a device of its own but no mount. Old kernels give no mount numbers.
    boolean nested =
        rootVolume.mount == 0 ? file.volume != rootVolume : file.volume.mount != rootVolume.mount;
    if (!inBackground || (file.isDirectory() && !nested)) {
      file.idleAtNanos = System.nanoTime() + (nested ? NESTED_IDLE_NANOS : IDLE_NANOS);
    }
  }

  /** Runs work that no node asked for. What it opens is idle at once. */
  void inBackground(Runnable work) {
    inBackground = true;
    try {
      work.run();
    } finally {
      inBackground = false;
    }
  }

  /** Keeps an open file that has no name until it is forgotten. */
  void keepNameless(ExportFile file) {
    if (nameless.size() >= MAX_NAMELESS) {
      throw new FsException(Errno.ENFILE);
    }
    open.remove(file.id());
    nameless.put(file.id(), file);
  }

  List<ExportFile> matching(Predicate<ExportFile> which) {
    return open.values().stream().filter(which).toList();
  }

  /** No node knows the file. Returns false if it was not open. */
  boolean forget(FileId id) {
    ExportFile file = nameless.containsKey(id) ? nameless.remove(id) : open.remove(id);
    if (file != null && file.isRetained()) {
      file.idleAtNanos = System.nanoTime();
      open.put(id, file);
    } else if (file != null) {
      retire(file);
    }
    return file != null;
  }

  /** Closes descriptors beyond the bound. */
  void trim() {
    toClose.removeIf(Descriptors::closeUnlessRetained);
    if (open.size() <= MAX_OPEN) {
      return;
    }
    for (Iterator<ExportFile> files = open.values().iterator();
        files.hasNext() && open.size() > MAX_OPEN; ) {
      ExportFile file = files.next();
      if (!file.isRetained()) {
        files.remove();
        retire(file);
      }
    }
  }

  /** Closes a directory that a walk has passed through, if there is no room to keep it. */
  void passed(ExportFile directory) {
    if (open.size() > MAX_OPEN && open.remove(directory.id(), directory)) {
      retire(directory);
    }
  }

  void closeIdle() {
    long now = System.nanoTime();
    closeIf(
        file ->
            now - file.idleAtNanos >= 0 || (file.record.unlinked && !knownToNodes.test(file.id())));
  }

  void closeDirectories() {
    closeIf(ExportFile::isDirectory);
    open.values().removeIf(file -> file.isDirectory() && toClose.add(file));
  }

  private static boolean closeUnlessRetained(ExportFile file) {
    boolean closes = !file.isRetained();
    if (closes) {
      file.close();
    }
    return closes;
  }

  void closeIf(Predicate<ExportFile> which) {
    List<ExportFile> closing = new ArrayList<>();
    open.values().removeIf(file -> !file.isRetained() && which.test(file) && closing.add(file));
    closing.forEach(this::retire);
  }

  private void retire(ExportFile file) {
    boolean known = knownToNodes.test(file.id());
    if (!known && Orphans.holds(file.record)) {
      orphans.drop(file);
    }
    boolean deleted = isDeleted(file);
    if (known
        && !file.isDirectory()
        && (deleted || file.record.links.isEmpty())
        && nameless.size() < MAX_NAMELESS) {
      nameless.put(file.id(), file);
    } else if (deleted) {
      state.deleteFile(file.id(), file.record.exportId);
      closer.execute(file::close);
    } else if (file.isRegular()) {
      events.close(file.id(), file::close); // Before Linux 6.10 even this raises an event.
    } else {
      file.close();
    }
  }

  private static boolean isDeleted(ExportFile file) {
    try {
      return file.handle().stat().links() == 0;
    } catch (FsException brokenFilesystem) {
      return false;
    }
  }

  @Override
  public void close() {
    open.values().forEach(ExportFile::close);
    nameless.values().forEach(ExportFile::close);
    toClose.forEach(ExportFile::close);
  }
}
