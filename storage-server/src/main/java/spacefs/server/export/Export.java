package spacefs.server.export;

import com.google.protobuf.ByteString;
import java.nio.file.Path;
import java.util.Collections;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.concurrent.Executor;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import spacefs.core.BlockVersions;
import spacefs.core.Errno;
import spacefs.core.FileId;
import spacefs.core.FsException;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.StoredFile;
import spacefs.server.posix.FileSystems;
import spacefs.server.posix.Handle;
import spacefs.server.posix.Identity;
import spacefs.server.posix.Statx;

/**
 * Finds the export's files by identity.
 *
 * <p>Opening by NFS handle would need root and could be steered outside the export. So the server
 * records under which names it has seen each file, and walks down to it from the root, one name at
 * a time, checking the identity of what it finds.
 */
public final class Export implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(Export.class);

  /** How many more names a record may have than its file, before the stale ones are sought. */
  private static final int MAX_STALE_LINKS = 8;

  private final ServerState state;
  private final Versions versions;
  private final Predicate<FileId> knownToNodes;
  private final Orphans orphans;
  private final Volumes volumes;
  private final Descriptors descriptors;
  private final PathWalker walker;
  private final Locator locator = new Locator(this);
  private final ExportFile root;
  private final Set<FileId> withStaleLinks = new HashSet<>();

  /** {@code closer} closes descriptors, which takes long when it frees a large file. */
  public Export(
      Path directory,
      Path stateDir,
      ServerState state,
      Versions versions,
      KnownEvents events,
      Predicate<FileId> knownToNodes,
      Executor closer) {
    this.state = state;
    this.versions = versions;
    this.knownToNodes = knownToNodes;
    Handle handle = Handle.ofDirectory(directory);
    Statx stat = handle.stat();
    orphans = new Orphans(stateDir);
    volumes = new Volumes(state, stat);
    descriptors = new Descriptors(state, volumes.root, orphans, events, knownToNodes, closer);
    walker = new PathWalker(this, state, descriptors);
    FileId id = new FileId(stat.inode(), Handle.generation(handle.fileHandle(), stat));
    root = load(id, state.file(id), handle, stat, ByteString.EMPTY, null);
  }

  public long id() {
    return state.exportId(root.id());
  }

  public ExportFile root() {
    return root;
  }

  /** Throws {@code ESTALE} if the file cannot be found. */
  public ExportFile get(FileId id) {
    ExportFile file = find(id);
    if (file == null) {
      throw new FsException(Errno.ESTALE);
    }
    return file;
  }

  /** Looks where the file was last seen, and further if a node knows it or its directory. */
  public @Nullable ExportFile find(FileId id) {
    ExportFile file = walker.find(id);
    return file == null ? locate(id) : file;
  }

  private @Nullable ExportFile locate(FileId id) {
    StoredFile stored = state.file(id);
    if (stored == null
        || !(knownToNodes.test(id)
            || stored.getLinksList().stream()
                .anyMatch(link -> knownToNodes.test(Wire.id(link.getParent()))))) {
      return null;
    }
    FileId exportId = stored.hasExportId() ? Wire.id(stored.getExportId()) : id;
    FileId topId =
        volumes.tops().stream()
            .filter(top -> Volumes.seemTogether(top, exportId))
            .findFirst()
            .orElse(root.id());
    ExportFile top = walker.find(topId);
    return top == null || !top.isDirectory()
        ? null
        : locator.find(id, exportId.inode(), stored.getFileHandle(), top);
  }

  @Nullable ExportFile ifOpen(FileId id) {
    return id.equals(root.id()) ? root : descriptors.get(id);
  }

  /** Returns null if the directory has no such name. */
  public @Nullable ExportFile child(ExportFile directory, ByteString name) {
    return child(directory.handle(), directory.volume, new FileRecord.Link(directory.id(), name));
  }

  @Nullable ExportFile orphan(FileRecord.Link link) {
    return child(orphans.directory, volumes.root, link);
  }

  /** Returns null if one of the names is missing. */
  @Nullable ExportFile descend(ExportFile top, List<ByteString> names) {
    ExportFile at = top;
    for (ByteString name : names) {
      at = at == null || !at.isDirectory() ? null : child(at, name);
    }
    return at;
  }

  private @Nullable ExportFile child(Handle parent, Volume volume, FileRecord.Link link) {
    Handle handle = parent.child(link.name());
    if (handle == null) {
      return null;
    }
    ExportFile file = null;
    try {
      Statx stat = handle.stat();
      ByteString fileHandle = handle.fileHandle();
      FileId id = volumes.identify(stat, Handle.generation(fileHandle, stat), link, volume);
      file = ifOpen(id);
      StoredFile stored = file == null ? state.file(id) : null;
      if (stored != null && stored.hasAlias()) {
        id = Wire.id(stored.getAlias());
        file = ifOpen(id);
        stored = file == null ? state.file(id) : null;
      }
      if (file == null) {
        file = load(id, stored, handle, stat, fileHandle, link);
        descriptors.add(file);
      } else if (file.record.addLink(link)) {
        versions.save(file);
      }
      if (file.record.links.size() > (file.isDirectory() ? 1 : stat.links()) + MAX_STALE_LINKS) {
        withStaleLinks.add(id);
      }
      return file;
    } finally {
      if (file == null || file.handle() != handle) {
        handle.close();
      }
    }
  }

  /** Gives a new file the id under which a node made it in its log. The file is returned anew. */
  public ExportFile alias(ExportFile file, FileId id) {
    if (file.record.exportId != null || knownToNodes.test(file.id()) || file.isRetained()) {
      throw new FsException(Errno.EEXIST);
    }

    state.setFile(file.id(), StoredFile.newBuilder().setAlias(Wire.ref(id)).build());
    file.record.exportId = file.id();
    ExportFile aliased = file.as(id);
    descriptors.replace(file, aliased);
    versions.save(aliased);
    return aliased;
  }

  /** Whether a node may have made such a file in its log, and not sent that yet. */
  boolean isUnborn(FileId id) {
    return state.isUnborn(id);
  }

  /** Begins to read a page of a directory. */
  public DirectoryScan scan(ExportFile directory) {
    return new DirectoryScan(
        directory, volumes.tagOf(directory.volume.device), state, descriptors, versions.now());
  }

  /** The export's filesystem, and those within it that nodes have entered. */
  public FileSystems fileSystems() {
    FileSystems all = new FileSystems();
    all.add(root.handle());
    for (FileId id : volumes.tops()) {
      try {
        all.add(get(id).handle());
      } catch (FsException e) {
        all.addUnreachable();
        if (e.errno() == Errno.ESTALE) {
          volumes.forgetTop(id);
        }
      }
    }
    return all;
  }

  /** The directory in which the file was last seen, if it still has a name. */
  public @Nullable FileId parentOf(ExportFile file) {
    return file.record.links.isEmpty() || Orphans.holds(file.record)
        ? null
        : file.record.links.get(0).parent();
  }

  /** Whether the file was last seen at or under {@code top}. */
  public boolean isWithin(FileId id, FileId top) {
    FileId at = id;
    Set<FileId> passed = new HashSet<>();
    while (at != null && !at.equals(top) && passed.add(at)) {
      StoredFile stored = state.file(at);
      at =
          stored == null || stored.getLinksCount() == 0
              ? null
              : Wire.id(stored.getLinks(0).getParent());
    }
    return top.equals(at) || top.equals(root.id());
  }

  /**
   * Runs {@code removal}, which takes one name from {@code file}, and keeps it reachable if it is
   * {@code inUse}.
   */
  public void removeName(
      ExportFile file, boolean inUse, ExportFile directory, ByteString name, Runnable removal) {
    boolean adopted = inUse && file.isRegular() && mayLoseLastName(file) && orphans.adopt(file);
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

  /** Other calls, which are outside the lock, may each be taking one of its names too. */
  private static boolean mayLoseLastName(ExportFile file) {
    return file.handle().stat().links() <= file.changing;
  }

  /** Takes over a file that was made without a name, and keeps it as if it had been unlinked. */
  public ExportFile addUnnamed(ExportFile directory, Handle handle) {
    Statx stat = handle.stat();
    FileId id =
        volumes.identify(
            stat,
            Handle.generation(handle.fileHandle(), stat),
            new FileRecord.Link(directory.id(), ByteString.EMPTY),
            directory.volume);
    ExportFile file = load(id, state.file(id), handle, stat, handle.fileHandle(), null);
    file.record.linkable = true;
    descriptors.add(file);
    versions.changeMetadata(List.of(file), () -> orphans.adopt(file));
    if (!Orphans.holds(file.record)) {
      descriptors.keepNameless(file);
    }
    return file;
  }

  /** A link has given the file this name. If that is its first, nothing else needs to keep it. */
  public void linked(ExportFile file, ExportFile directory, ByteString name) {
    if (file.record.addLink(new FileRecord.Link(directory.id(), name))) {
      versions.save(file);
    }
    if (file.record.linkable) {
      state.commit();
      file.record.linkable = false;
      descriptors.add(file);
      if (Orphans.holds(file.record)) {
        orphans.drop(file);
      }
    }
  }

  /**
   * Runs {@code rename}, which gives {@code file} this name. The name is recorded first, so that a
   * crash in between cannot lose the file.
   */
  public void giveName(ExportFile file, ExportFile directory, ByteString name, Runnable rename) {
    boolean added = file.record.addLink(new FileRecord.Link(directory.id(), name));
    if (added) {
      versions.save(file);
      state.commit();
    }
    try {
      rename.run();
    } catch (FsException e) {
      if (added) {
        dropLink(file, directory, name);
      }
      throw e;
    }
  }

  public void dropLink(ExportFile file, ExportFile directory, ByteString name) {
    if (file.record.links.remove(new FileRecord.Link(directory.id(), name))) {
      versions.save(file);
    }
  }

  /** No node knows the file: if it has no name either, it can go. */
  public void forget(FileId id) {
    if (!descriptors.forget(id)) {
      // Its descriptor was closed, so only a link in the state directory can be keeping it.
      try (Handle orphan = orphans.directory.child(Orphans.nameOf(id))) {
        if (orphan != null) {
          orphans.directory.remove(Orphans.nameOf(id), false);
          state.deleteFile(id);
        }
      }
    }
  }

  /** The kernel has freed the file, so there is no use in looking for it. */
  void deleted(FileId id) {
    state.deleteFile(id);
  }

  /** Frees the unlinked files that nobody came back for after a restart. */
  public void forgetUnclaimed() {
    orphans.list().stream().filter(knownToNodes.negate()).forEach(this::forget);
  }

  /** Closes descriptors beyond the bound, and drops stale names. Call it only between events. */
  public void trim() {
    if (!withStaleLinks.isEmpty()) {
      List.copyOf(withStaleLinks).forEach(this::dropStaleLinks);
      withStaleLinks.clear();
    }
    descriptors.trim();
  }

  private void dropStaleLinks(FileId id) {
    ExportFile file = ifOpen(id);
    if (file != null) {
      file.record.links.removeAll(
          List.copyOf(file.record.links).stream().filter(link -> isStale(link, file)).toList());
      versions.save(file);
    }
  }

  private boolean isStale(FileRecord.Link link, ExportFile file) {
    try {
      ExportFile parent = walker.find(link.parent());
      return !link.parent().equals(Orphans.DIRECTORY)
          && (parent == null || child(parent, link.name()) != file);
    } catch (FsException unreachable) {
      return true;
    }
  }

  /** Call it only between events. */
  public void closeIdle() {
    descriptors.closeIdle();
  }

  /** Runs work that no node asked for, and that therefore keeps no file open. */
  public void inBackground(Runnable work) {
    descriptors.inBackground(work);
  }

  /** The open files that were seen under any of these names. */
  List<ExportFile> openAs(Set<FileRecord.Link> names) {
    return descriptors.matching(file -> !Collections.disjoint(names, file.record.links));
  }

  /** A directory may have been moved out of the export, and its descriptor would follow it. */
  void closeDirectories() {
    descriptors.closeDirectories();
  }

  /** Something was mounted or unmounted inside the export. */
  void mountsChanged() {
    List<FileId> entered = volumes.tops();
    descriptors.closeDirectories();
    descriptors.closeIf(file -> file.volume != volumes.root);
    volumes.forgetMounts();
    // Those that remain take their tags again, before a second mount of one can give it another.
    for (FileId top : entered) {
      try {
        walker.find(top);
      } catch (FsException e) {
        LOG.debug("Cannot enter a filesystem again: {}", e.getMessage());
      }
    }
  }

  private ExportFile load(
      FileId id,
      @Nullable StoredFile stored,
      Handle handle,
      Statx stat,
      ByteString fileHandle,
      FileRecord.@Nullable Link link) {
    FileRecord record =
        stored == null ? new FileRecord(BlockVersions.all(0)) : new FileRecord(stored);
    ExportFile file = new ExportFile(id, handle, stat.mode(), record, volumes.of(stat));
    if (stored == null) {
      record.owner = stat.owner();
    }
    boolean outdated = orphans.correct(file);
    outdated |= link != null && record.addLink(link);
    if (Identity.isRoot() && !record.fileHandle.equals(fileHandle)) {
      record.fileHandle = fileHandle;
      outdated = true;
    }
    record.unlinked = record.nameCount(stat) == 0;
    if (stored == null
        || record.fingerprint == FileRecord.IN_FLUX
        || !state.trusts(record.versions.latest())) {
      versions.restart(file, stat);
    } else if (outdated) {
      versions.save(file);
    }
    return file;
  }

  @Override
  public void close() {
    descriptors.close();
    root.close();
    orphans.close();
  }
}
