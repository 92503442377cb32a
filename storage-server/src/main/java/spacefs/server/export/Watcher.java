package spacefs.server.export;

import com.google.common.collect.BiMap;
import com.google.common.collect.HashBiMap;
import com.google.common.collect.HashMultiset;
import com.google.common.collect.Iterables;
import com.google.common.collect.Lists;
import com.google.common.collect.Multiset;
import com.google.protobuf.ByteString;
import java.time.Duration;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.CopyOnWriteArraySet;
import java.util.function.Predicate;
import java.util.function.Supplier;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import spacefs.core.FileId;
import spacefs.core.FsException;
import spacefs.server.posix.Inotify;

/**
 * Finds changes that were made directly in the export: by inotify where it can, and by looking at
 * the files again and again where it cannot.
 */
public final class Watcher implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(Watcher.class);
  private static final int POLLED_PER_TICK = 4000;
  private static final int MAX_WATCHED_FILES = 50_000;
  private static final int IN_MOVED_FROM_DIRECTORY = 0x40000040;

  /** Hears of changed names. Changed files are reported through {@link Versions}. */
  public interface Listener {
    void namesChanged(FileId directory, List<ByteString> names);

    void allNamesChanged(FileId directory);
  }

  private final Inotify inotify = new Inotify();
  private final Export export;
  private final Versions versions;
  private final Predicate<FileId> knownToNodes;
  private final Supplier<List<FileId>> allKnown;
  private final Listener listener;
  private final BiMap<Integer, FileId> watches = HashBiMap.create();
  private final Set<FileId> linked = new HashSet<>();
  private final Set<FileId> polled = new LinkedHashSet<>();
  private final Set<FileId> toCheckOnce = new LinkedHashSet<>();

  /** Events that the server's own changes will cause. */
  private final Multiset<FileRecord.Link> expected = HashMultiset.create();

  private final Set<String> warnings = new CopyOnWriteArraySet<>();

  public Watcher(
      Export export,
      Versions versions,
      Predicate<FileId> knownToNodes,
      Supplier<List<FileId>> allKnown,
      Listener listener) {
    this.export = export;
    this.versions = versions;
    this.knownToNodes = knownToNodes;
    this.allKnown = allKnown;
    this.listener = listener;
  }

  /** Makes sure that a change to the file will be noticed. Call it before looking at the file. */
  public void cover(ExportFile file) {
    FileId directory = file.isDirectory() ? file.id() : export.parentOf(file);
    if (directory != null && !watches.containsValue(directory) && !watch(directory)) {
      polled.add(file.id());
    }
  }

  /** A file with several names can be changed through one in a directory that is not watched. */
  public void coverLinks(ExportFile file) {
    if (!watches.containsValue(file.id()) && !polled.contains(file.id())) {
      int watch = linked.size() < MAX_WATCHED_FILES ? inotify.watch(file.handle()) : -1;
      if (watch < 0) {
        polled.add(file.id());
      } else {
        watches.forcePut(watch, file.id());
        linked.add(file.id());
        versions.observe(file);
      }
    }
  }

  /** No node knows the file any more. A directory stays watched, for the files in it. */
  public void forget(FileId file) {
    Integer watch = linked.remove(file) ? watches.inverse().remove(file) : null;
    if (watch != null) {
      inotify.unwatch(watch);
    }
  }

  private boolean watch(FileId id) {
    ExportFile directory = export.find(id);
    if (directory == null) {
      return false;
    }
    int watch = inotify.watch(directory.handle());
    if (watch < 0) {
      warn(
          "Some directories cannot be watched, so they are checked in turn and direct changes can take longer to show; raise fs.inotify.max_user_watches and max_user_instances on the server.");
      return false;
    }
    watches.forcePut(watch, id);
    if (polled.contains(id)) {
      listener.allNamesChanged(id); // What changed since the last look will raise no event.
    }
    return true;
  }

  public boolean isWatched(FileId directory) {
    return watches.containsValue(directory);
  }

  /** The server has just created, removed or moved this name. */
  public void expect(ExportFile directory, ByteString name) {
    if (isWatched(directory.id())) {
      expected.add(new FileRecord.Link(directory.id(), name));
    }
  }

  /** Waits for events. Needs no lock, but only one thread may call it. */
  public List<Inotify.Event> take(Duration timeout) {
    return inotify.take(timeout);
  }

  public void handle(List<Inotify.Event> events) {
    Map<FileId, Set<ByteString>> names = new LinkedHashMap<>();
    Map<FileRecord.Link, Boolean> written = new LinkedHashMap<>();
    for (Inotify.Event event : events) {
      FileId directory = watches.get(event.watch());
      if ((event.mask() & Inotify.IN_Q_OVERFLOW) != 0) {
        warn(
            "Too many changes at once overflowed inotify, so every cached file was checked again; if it recurs, raise fs.inotify.max_queued_events on the server.");
        revalidateAll();
      } else if ((event.mask() & Inotify.IN_IGNORED) != 0) {
        watches.remove(event.watch());
        expected.removeIf(link -> link.parent().equals(directory));
      } else if (directory != null) {
        FileRecord.Link link = new FileRecord.Link(directory, event.name());
        if ((event.mask() & Inotify.NAME_CHANGED) != 0) {
          if (expected.remove(link)) {
            continue;
          }
          names.computeIfAbsent(directory, unused -> new LinkedHashSet<>()).add(event.name());
          if ((event.mask() & IN_MOVED_FROM_DIRECTORY) == IN_MOVED_FROM_DIRECTORY) {
            export.closeDirectories();
          }
        }
        written.merge(link, (event.mask() & Inotify.IN_MODIFY) != 0, Boolean::logicalOr);
      }
    }
    names.forEach((directory, changed) -> listener.namesChanged(directory, List.copyOf(changed)));
    written.forEach(this::check);
  }

  /** Treats every name and file that nodes have cached as possibly changed. */
  public void revalidateAll() {
    expected.clear();
    export.closeDirectories();
    watches.values().stream().filter(id -> !linked.contains(id)).forEach(listener::allNamesChanged);
    toCheckOnce.addAll(allKnown.get());
  }

  private void check(FileRecord.Link link, boolean written) {
    try {
      ExportFile file = export.find(link.parent());
      if (file != null && !link.name().isEmpty()) {
        file = export.child(file, link.name()); // This also learns where a renamed file went.
      }
      if (file != null && written) {
        versions.observeWrite(file);
      } else if (file != null) {
        versions.observe(file);
      }
    } catch (FsException e) {
      LOG.debug("Cannot look at a changed file: {}", e.getMessage());
    }
    export.trim();
  }

  /** Checks the next share of the files that inotify does not cover. */
  public void tick() {
    for (FileId id : Lists.newArrayList(Iterables.limit(toCheckOnce, 4 * POLLED_PER_TICK))) {
      toCheckOnce.remove(id);
      check(new FileRecord.Link(id, ByteString.EMPTY), true);
    }
    for (FileId id : Lists.newArrayList(Iterables.limit(polled, POLLED_PER_TICK))) {
      polled.remove(id);
      if (knownToNodes.test(id)) {
        polled.add(id);
        check(new FileRecord.Link(id, ByteString.EMPTY), false);
      }
    }
  }

  /** Thread-safe. */
  public List<String> warnings() {
    return List.copyOf(warnings);
  }

  private void warn(String warning) {
    if (warnings.add(warning)) {
      LOG.warn("{}", warning);
    }
  }

  @Override
  public void close() {
    inotify.close();
  }
}
