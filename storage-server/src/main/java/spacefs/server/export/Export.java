package spacefs.server.export;

import com.google.common.hash.Hashing;
import com.google.protobuf.ByteString;
import java.nio.file.Path;
import java.util.HashMap;
import java.util.HashSet;
import java.util.Iterator;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.Executor;
import java.util.concurrent.TimeUnit;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;
import spacefs.core.BlockVersions;
import spacefs.core.Errno;
import spacefs.core.FileId;
import spacefs.core.FileMode;
import spacefs.core.FsException;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.StoredFile;
import spacefs.server.posix.FileSystems;
import spacefs.server.posix.Handle;
import spacefs.server.posix.Statx;

/**
 * Finds the export's files by identity.
 *
 * <p>Opening by NFS handle would need root and could be steered outside the export. So the server
 * records under which names it has seen each file, and walks down to it from the root, one name at
 * a time, checking the identity of what it finds.
 */
public final class Export implements AutoCloseable {
  /** Enough that the files of a listing are still open when their contents are asked for. */
  private static final long MAX_OPEN = Math.max(512, Math.min(8192, Handle.maxDescriptors() / 4));

  private static final int MAX_NAMELESS = 2048;
  private static final int MAX_NESTED = 1024;
  private static final int MAX_DEPTH = 2048;
  private static final long IDLE_NANOS = TimeUnit.SECONDS.toNanos(5);

  private final ServerState state;
  private final Versions versions;
  private final Predicate<FileId> knownToNodes;
  private final Executor closer;
  private final Orphans orphans;
  private final long rootDevice;
  private final ExportFile root;
  private final Map<FileId, ExportFile> open = new LinkedHashMap<>(64, 0.75f, true);

  /** Files that nodes know and that only their descriptors can still reach. */
  private final Map<FileId, ExportFile> nameless = new LinkedHashMap<>();

  /** By device, the top directory of each filesystem within the export that nodes have entered. */
  private final Map<Long, FileId> nested = new HashMap<>();

  /** By device and mount. */
  private final Map<List<Long>, Volume> volumes = new HashMap<>();

  /** {@code closer} closes descriptors, which takes long when it frees a large file. */
  public Export(
      Path directory,
      Path stateDir,
      ServerState state,
      Versions versions,
      Predicate<FileId> knownToNodes,
      Executor closer) {
    this.state = state;
    this.versions = versions;
    this.knownToNodes = knownToNodes;
    this.closer = closer;
    Handle handle = Handle.ofDirectory(directory);
    Statx stat = handle.stat();
    rootDevice = stat.device();
    orphans = new Orphans(stateDir);
    root = load(identify(handle, stat), handle, stat);
  }

  public long id() {
    return state.exportId(root.id());
  }

  public ExportFile root() {
    return root;
  }

  /** Throws {@code ESTALE} if the file is not where it was last seen. */
  public ExportFile get(FileId id) {
    ExportFile file = find(id);
    if (file == null) {
      throw new FsException(Errno.ESTALE);
    }
    return file;
  }

  public @Nullable ExportFile find(FileId id) {
    return find(id, new HashSet<>());
  }

  private @Nullable ExportFile find(FileId id, Set<FileId> below) {
    ExportFile file = cached(id);
    if (file != null) {
      return file;
    }
    StoredFile stored = state.file(id);
    // Stale links can form a loop.
    if (stored == null || !below.add(id) || below.size() > MAX_DEPTH) {
      return null;
    }
    for (FileRecord.Link link : new FileRecord(stored).links) {
      Handle parent = orphans.directory;
      if (!link.parent().equals(Orphans.DIRECTORY)) {
        ExportFile directory = find(link.parent(), below);
        parent = directory == null ? null : directory.handle();
      }
      file = parent == null ? null : child(parent, link);
      if (file != null && file.id().equals(id)) {
        return file;
      }
    }
    return null;
  }

  /** Returns null if the directory has no such name. */
  public @Nullable ExportFile child(ExportFile directory, ByteString name) {
    return child(directory.handle(), new FileRecord.Link(directory.id(), name));
  }

  private @Nullable ExportFile child(Handle parent, FileRecord.Link link) {
    Handle handle = parent.child(link.name());
    if (handle == null) {
      return null;
    }
    ExportFile file = null;
    try {
      Statx stat = handle.stat();
      FileId id = identify(handle, stat);
      if (stat.device() != rootDevice
          && (FileMode.isDirectory(stat.mode()) || !nested.containsKey(stat.device()))
          && parent.stat().device() != stat.device()
          && nested.size() < MAX_NESTED) {
        nested.put(stat.device(), id);
      }
      file = cached(id);
      if (file == null) {
        file = load(id, handle, stat, link);
        file.lastUsedNanos = System.nanoTime();
        open.put(id, file);
      } else if (file.record.addLink(link)) {
        versions.save(file);
      }
      return file;
    } finally {
      if (file == null || file.handle() != handle) {
        handle.close();
      }
    }
  }

  /** The export's filesystem, and those within it that nodes have entered. */
  public FileSystems fileSystems() {
    FileSystems all = new FileSystems();
    all.add(root.handle());
    for (FileId id : List.copyOf(nested.values())) {
      try {
        all.add(get(id).handle());
      } catch (FsException e) {
        all.addUnreachable();
        if (e.errno() == Errno.ESTALE) {
          nested.values().remove(id);
        }
      }
    }
    return all;
  }

  /** The directory in which the file was last seen, if it still has a name. */
  @Nullable FileId parentOf(ExportFile file) {
    return file.record.links.isEmpty() || Orphans.holds(file.record)
        ? null
        : file.record.links.get(0).parent();
  }

  /** Whether the file was last seen at or under {@code top}. */
  public boolean isWithin(FileId id, FileId top) {
    FileId at = id;
    for (int depth = 0; at != null && !at.equals(top) && depth < MAX_DEPTH; depth++) {
      StoredFile stored = state.file(at);
      at =
          stored == null || stored.getLinksCount() == 0
              ? null
              : Wire.id(stored.getLinks(0).getParent());
    }
    return top.equals(at) || top.equals(root.id());
  }

  /** Runs {@code removal}, which takes one name from {@code file}, and keeps the file reachable. */
  public void removeName(ExportFile file, ExportFile directory, ByteString name, Runnable removal) {
    boolean adopted = file.isRegular() && file.handle().stat().links() == 1 && orphans.adopt(file);
    try {
      if (adopted) {
        versions.save(file);
        state.commit();
      }
      removal.run();
    } catch (FsException e) {
      if (adopted) {
        orphans.drop(file);
        versions.save(file);
      }
      throw e;
    }
    dropLink(file, directory, name);
  }

  /** Takes over a file that was made without a name, and keeps it as if it had been unlinked. */
  public ExportFile addUnnamed(Handle handle) {
    Statx stat = handle.stat();
    ExportFile file = load(identify(handle, stat), handle, stat);
    file.record.linkable = true;
    file.lastUsedNanos = System.nanoTime();
    open.put(file.id(), file);
    versions.changeMetadata(List.of(file), () -> orphans.adopt(file));
    if (!Orphans.holds(file.record)) {
      if (nameless.size() >= MAX_NAMELESS) {
        throw new FsException(Errno.ENFILE);
      }
      nameless.put(file.id(), open.remove(file.id()));
    }
    return file;
  }

  /** The file has been given a name. If that is its first, nothing else needs to keep it. */
  public void linked(ExportFile file) {
    if (file.record.linkable) {
      file.record.linkable = false;
      nameless.remove(file.id());
      open.put(file.id(), file);
      if (Orphans.holds(file.record)) {
        orphans.drop(file);
      }
    }
  }

  /** Records a name before a rename gives it, so that a crash in between cannot lose the file. */
  public void addLink(ExportFile file, ExportFile directory, ByteString name) {
    if (file.record.addLink(new FileRecord.Link(directory.id(), name))) {
      versions.save(file);
      state.commit();
    }
  }

  public void dropLink(ExportFile file, ExportFile directory, ByteString name) {
    if (file.record.links.remove(new FileRecord.Link(directory.id(), name))) {
      versions.save(file);
    }
  }

  /** No node knows the file: if it has no name either, it can go. */
  public void forget(FileId id) {
    ExportFile file = nameless.containsKey(id) ? nameless.remove(id) : open.get(id);
    if (file != null) {
      open.put(id, file);
      if (!file.isRetained() && (file.record.links.isEmpty() || Orphans.holds(file.record))) {
        open.remove(id);
        retire(file);
      }
    } else {
      // Its descriptor was closed, so only a link in the state directory can be keeping it.
      try (Handle orphan = orphans.directory.child(Orphans.nameOf(id))) {
        if (orphan != null) {
          orphans.directory.remove(Orphans.nameOf(id), false);
          state.setFile(id, null);
        }
      }
    }
  }

  /** Frees the unlinked files that nobody came back for after a restart. */
  public void forgetUnclaimed() {
    orphans.list().stream().filter(knownToNodes.negate()).forEach(this::forget);
  }

  /** Closes descriptors beyond the bound, and idle ones. Call it only between events. */
  public void trim() {
    long now = System.nanoTime();
    retireWhile(
        file -> open.size() > MAX_OPEN || now - file.lastUsedNanos > IDLE_NANOS, file -> true);
  }

  /** A directory may have been moved out of the export, and its descriptor would follow it. */
  void closeDirectories() {
    retireWhile(file -> true, ExportFile::isDirectory);
  }

  private void retireWhile(Predicate<ExportFile> due, Predicate<ExportFile> which) {
    for (Iterator<ExportFile> files = open.values().iterator(); files.hasNext(); ) {
      ExportFile file = files.next();
      if (!due.test(file)) {
        return;
      }
      if (!file.isRetained() && which.test(file)) {
        files.remove();
        retire(file);
      }
    }
  }

  private void retire(ExportFile file) {
    boolean known = knownToNodes.test(file.id());
    if (!known && Orphans.holds(file.record)) {
      orphans.drop(file);
    }
    boolean deleted = file.handle().stat().links() == 0;
    if (known
        && !file.isDirectory()
        && (deleted || file.record.links.isEmpty())
        && nameless.size() < MAX_NAMELESS) {
      nameless.put(file.id(), file);
    } else if (deleted) {
      state.setFile(file.id(), null);
      closer.execute(file::close);
    } else {
      file.close();
    }
  }

  private @Nullable ExportFile cached(FileId id) {
    ExportFile file = id.equals(root.id()) ? root : open.getOrDefault(id, nameless.get(id));
    if (file != null) {
      file.lastUsedNanos = System.nanoTime();
    }
    return file;
  }

  private FileId identify(Handle handle, Statx stat) {
    // Filesystems mounted within the export have inode numbers of their own.
    long device =
        stat.device() == rootDevice
            ? 0
            : Hashing.murmur3_32_fixed().hashLong(stat.device()).asInt() | 1;
    return new FileId(stat.inode() ^ (device << 44), handle.generation(stat));
  }

  private Volume volumeOf(Statx stat) {
    if (volumes.size() > MAX_NESTED) {
      volumes.clear();
    }
    return volumes.computeIfAbsent(List.of(stat.device(), stat.mount()), unused -> new Volume());
  }

  private ExportFile load(FileId id, Handle handle, Statx stat, FileRecord.Link... links) {
    StoredFile stored = state.file(id);
    FileRecord record =
        stored == null ? new FileRecord(BlockVersions.all(0)) : new FileRecord(stored);
    ExportFile file = new ExportFile(id, handle, stat.mode(), record, volumeOf(stat));
    if (stored == null) {
      record.owner = stat.owner();
    }
    boolean moved = orphans.correct(file);
    moved |= links.length > 0 && record.addLink(links[0]);
    if (stored == null
        || record.fingerprint == FileRecord.IN_FLUX
        || !state.trusts(record.versions)) {
      versions.restart(file, stat);
    } else if (moved) {
      versions.save(file);
    }
    return file;
  }

  @Override
  public void close() {
    open.values().forEach(ExportFile::close);
    nameless.values().forEach(ExportFile::close);
    root.close();
    orphans.close();
  }
}
