package spacefs.server.export;

import com.google.common.collect.Iterables;
import com.google.common.collect.Sets;
import com.google.protobuf.ByteString;
import java.io.IOException;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import spacefs.core.FsException;
import spacefs.server.posix.MountInfo;
import spacefs.server.posix.MountInfo.Mount;

/**
 * Follows the filesystems that are mounted, remounted and unmounted inside the export, of which
 * inotify says nothing, and warns of those on which it is blind.
 */
public final class MountWatcher implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(MountWatcher.class);
  private static final int MAX_WARNINGS = 8;

  /** Other machines can change these, as can the daemon behind any FUSE filesystem. */
  private static final Set<String> SHARED_TYPES =
      Set.of(
          "9p",
          "afs",
          "beegfs",
          "ceph",
          "cifs",
          "fuse",
          "gfs2",
          "gpfs",
          "lustre",
          "nfs",
          "nfs4",
          "ocfs2",
          "panfs",
          "pvfs2",
          "smb3",
          "virtiofs",
          "wekafs");

  /** A mount at these names under the export's root; with none, the one that holds the root. */
  private record Place(String mount, List<ByteString> names) {}

  private final MountInfo table = new MountInfo();
  private final Export export;
  private final Watcher watcher;
  private final Watcher.Listener listener;
  private Map<Place, Mount> mounts = Map.of();
  private volatile List<String> warnings = List.of();

  public MountWatcher(Export export, Watcher watcher, Watcher.Listener listener) {
    this.export = export;
    this.watcher = watcher;
    this.listener = listener;
    read();
  }

  public void tick() {
    if (!table.hasChanged()) {
      return;
    }
    Map<Place, Mount> before = mounts;
    read();
    Set<Place> changed = Sets.symmetricDifference(before.keySet(), mounts.keySet());
    if (!changed.isEmpty()) {
      export.mountsChanged();
      changed.forEach(place -> announce(place.names()));
    }
    if (mounts.entrySet().stream()
        .anyMatch(
            now ->
                before.getOrDefault(now.getKey(), now.getValue()).readOnly()
                    != now.getValue().readOnly())) {
      watcher.invalidateAll();
    }
  }

  private void read() {
    try {
      ByteString root = export.root().handle().path();
      Map<Place, Mount> found = new HashMap<>();
      Mount holder = null;
      for (Mount mount : table.read()) {
        List<ByteString> names = Names.below(root, mount.mountPoint());
        if (names != null && !names.isEmpty()) {
          found.put(new Place(mount.id(), names), mount);
        } else if (Names.below(mount.mountPoint(), root) != null
            && (holder == null || mount.mountPoint().size() >= holder.mountPoint().size())) {
          holder = mount;
        }
      }
      if (holder != null) {
        found.put(new Place(holder.id(), List.of()), holder);
      }
      mounts = found;
      warnOfSharedFilesystems();
    } catch (IOException | FsException e) {
      LOG.debug("Cannot read the list of mounts: {}", e.getMessage());
    }
  }

  private void announce(List<ByteString> mountPoint) {
    if (mountPoint.isEmpty()) {
      return; // The server keeps the root that it started with.
    }
    try {
      ExportFile directory =
          export.descend(export.root(), mountPoint.subList(0, mountPoint.size() - 1));
      if (directory != null) {
        listener.namesChanged(directory.id(), List.of(Iterables.getLast(mountPoint)));
      }
    } catch (FsException e) {
      LOG.debug("Cannot reach a mount point: {}", e.getMessage());
    }
  }

  private void warnOfSharedFilesystems() {
    List<String> before = warnings;
    warnings =
        mounts.values().stream()
            .filter(
                mount -> SHARED_TYPES.contains(mount.type()) || mount.type().startsWith("fuse."))
            .map(
                mount ->
                    "The export has files on the %s filesystem at %s, where the server does not notice changes that other machines make; run spacefs refresh after those."
                        .formatted(mount.type(), mount.mountPoint().toStringUtf8())
                        .replaceAll("\\p{Cntrl}", "?"))
            .sorted()
            .limit(MAX_WARNINGS)
            .toList();
    warnings.stream().filter(text -> !before.contains(text)).forEach(text -> LOG.warn("{}", text));
  }

  /** Thread-safe. */
  public List<String> warnings() {
    return warnings;
  }

  @Override
  public void close() {
    table.close();
  }
}
