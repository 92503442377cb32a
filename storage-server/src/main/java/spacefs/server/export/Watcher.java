package spacefs.server.export;

import static spacefs.server.posix.Inotify.IN_ATTRIB;
import static spacefs.server.posix.Inotify.IN_CLOSE_NOWRITE;
import static spacefs.server.posix.Inotify.IN_CLOSE_WRITE;
import static spacefs.server.posix.Inotify.IN_DELETE_SELF;
import static spacefs.server.posix.Inotify.IN_IGNORED;
import static spacefs.server.posix.Inotify.IN_ISDIR;
import static spacefs.server.posix.Inotify.IN_MODIFY;
import static spacefs.server.posix.Inotify.IN_MOVED_FROM;
import static spacefs.server.posix.Inotify.IN_Q_OVERFLOW;
import static spacefs.server.posix.Inotify.IN_UNMOUNT;
import static spacefs.server.posix.Inotify.NAME_CHANGED;

import com.google.common.collect.ImmutableList;
import com.google.common.collect.Iterables;
import com.google.common.collect.LinkedHashMultimap;
import com.google.common.collect.ListMultimap;
import com.google.common.collect.MultimapBuilder;
import com.google.common.collect.Multimaps;
import com.google.common.collect.SetMultimap;
import com.google.protobuf.ByteString;
import java.time.Duration;
import java.util.HashSet;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Set;
import java.util.concurrent.CopyOnWriteArraySet;
import java.util.function.Consumer;
import java.util.function.Predicate;
import java.util.function.Supplier;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import spacefs.core.FileId;
import spacefs.core.FsException;
import spacefs.server.posix.Inotify;
import spacefs.server.posix.Inotify.Event;

/**
 * Finds changes that were made directly in the export: by inotify where it can, and by looking at
 * the files again and again where it cannot.
 *
 * <p>A directory's watch reports what is done through the names in it. A new hard link, and all
 * that is done through that, shows only to a watch on the file itself. Files get those in the
 * background, so that a listing does not wait for them.
 */
public final class Watcher implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(Watcher.class);
  private static final int POLLED_PER_TICK = 4000;
  private static final int WATCHED_PER_TICK = 1000;
  private static final int SLOWLY_POLLED_PER_TICK = 50;

  /** Hears of changed names. Changed files are reported through {@link Versions}. */
  public interface Listener {
    void namesChanged(FileId directory, List<ByteString> names);

    void allNamesChanged(FileId directory);

    /** Nothing that nodes have cached of the file can be relied on. */
    void invalidate(FileId file);

    /** The file has no name in the export, and the server cannot reach it. */
    void gone(FileId file);
  }

  private final Inotify inotify;
  private final KnownEvents knownEvents;
  private final Watches watches;
  private final CoveredFiles coveredFiles;
  private final Export export;
  private final Versions versions;
  private final Predicate<FileId> knownToNodes;
  private final Supplier<List<FileId>> allKnown;
  private final Listener listener;

  /** Files that are waiting for a watch of their own. */
  private final Set<FileId> toWatch = new LinkedHashSet<>();

  /** Files that got none. Their directories' watches report all but a new hard link. */
  private final Set<FileId> slowlyPolled = new LinkedHashSet<>();

  /** Files whose changes inotify may well miss. */
  private final Set<FileId> polled = new LinkedHashSet<>();

  private final Set<FileId> toCheckOnce = new LinkedHashSet<>();
  private final Set<FileId> toInvalidate = new LinkedHashSet<>();
  private final Set<String> warnings = new CopyOnWriteArraySet<>();

  public Watcher(
      Inotify inotify,
      KnownEvents knownEvents,
      Export export,
      Versions versions,
      Predicate<FileId> knownToNodes,
      Supplier<List<FileId>> allKnown,
      Listener listener) {
    this.inotify = inotify;
    this.knownEvents = knownEvents;
    this.export = export;
    this.versions = versions;
    this.knownToNodes = knownToNodes;
    this.allKnown = allKnown;
    this.listener = listener;
    watches = new Watches(inotify, knownToNodes);
    coveredFiles = new CoveredFiles(export, versions, watches);
  }

  /** Makes sure that a change to the file will be noticed. Call it before looking at the file. */
  public void watch(ExportFile file) {
    FileId id = file.id();
    FileId directory = file.isDirectory() ? id : export.parentOf(file);
    if (directory == null) {
      return;
    }
    if (!watches.has(directory) && !watchDirectory(directory)) {
      polled.add(id);
    }
    if (!file.isDirectory()) {
      watches.relyOn(directory, id);
      if (!watches.has(id) && !slowlyPolled.contains(id)) {
        toWatch.add(id);
      }
    }
  }

  /** A file with several names can be changed through one in a directory that is not watched. */
  public void watchLinks(ExportFile file) {
    if (!watches.has(file.id()) && !polled.contains(file.id())) {
      if (watches.add(file)) {
        versions.observe(file);
      } else {
        polled.add(file.id());
      }
    }
  }

  /** A node knows the files in this watched directory through its token. */
  public void watchFilesIn(ExportFile directory) {
    coveredFiles.add(directory.id());
  }

  /** No node knows the file any more. */
  public void forget(FileId file) {
    coveredFiles.forget(file);
    toWatch.remove(file);
    slowlyPolled.remove(file);
    polled.remove(file);
    watches.forget(file);
  }

  private boolean watchDirectory(FileId id) {
    ExportFile directory = export.find(id);
    if (directory == null) {
      return false;
    }
    if (!watches.add(directory)) {
      warn(
          "Some directories cannot be watched, so they are checked in turn and direct changes can take longer to show; raise fs.inotify.max_user_watches and max_user_instances on the server.");
      return false;
    }
    if (polled.contains(id)) {
      listener.allNamesChanged(id); // What changed since the last look will raise no event.
    }
    return true;
  }

  public boolean isWatched(FileId directory) {
    return watches.has(directory);
  }

  /** The server is about to create, remove or move this name. */
  public void expect(ExportFile directory, ByteString name) {
    watches.expect(directory.id(), name);
  }

  /**
   * It has failed to. If a direct change was taken for it meanwhile, the nodes hear of that now.
   */
  public void expectNoLonger(ExportFile directory, ByteString name) {
    if (!watches.takeExpected(directory.id(), name)) {
      listener.namesChanged(directory.id(), List.of(name));
    }
  }

  /** Waits for events. Needs no lock, but only one thread may call it. */
  public List<Event> take(Duration timeout) {
    return inotify.take(timeout);
  }

  public void handle(List<Event> events) {
    try {
      export.inBackground(() -> sortAndCheck(events));
    } finally {
      knownEvents.handledBelow(events.get(events.size() - 1).number() + 1);
    }
  }

  private void sortAndCheck(List<Event> events) {
    SetMultimap<FileId, ByteString> names = LinkedHashMultimap.create();
    ListMultimap<FileRecord.Link, Event> byName =
        MultimapBuilder.linkedHashKeys().arrayListValues().build();
    ListMultimap<FileId, Event> byFile = MultimapBuilder.linkedHashKeys().arrayListValues().build();
    boolean directoryMoved = false;
    for (Event event : events) {
      FileId watched = watches.watchedBy(event.watch());
      if (event.is(IN_Q_OVERFLOW)) {
        warn(
            "Too many changes at once overflowed inotify, so every cached file was checked again; if it recurs, raise fs.inotify.max_queued_events on the server.");
        revalidateAll();
      } else if (event.is(IN_IGNORED)) {
        watches.ended(event.watch());
      } else if (watched != null && event.name().isEmpty()) {
        if (!event.is(IN_CLOSE_NOWRITE) || !knownEvents.includes(watched, event)) {
          byFile.put(watched, event);
        }
      } else if (watched != null) {
        if (event.is(NAME_CHANGED)) {
          if (watches.takeExpected(watched, event.name())) {
            // Earlier events were about another file, which the server looked at as it moved it.
            byName.removeAll(new FileRecord.Link(watched, event.name()));
            continue;
          }
          names.put(watched, event.name());
          directoryMoved |= event.is(IN_MOVED_FROM) && event.is(IN_ISDIR);
        }
        byName.put(new FileRecord.Link(watched, event.name()), event);
      }
    }
    if (directoryMoved) {
      export.closeDirectories();
    }
    Multimaps.asMap(names)
        .forEach((directory, changed) -> listener.namesChanged(directory, List.copyOf(changed)));
    checkFormerOccupants(names);
    // Names come first, because they tell where a renamed file went.
    Multimaps.asMap(byName).forEach(this::checkName);
    Multimaps.asMap(byFile).forEach(this::checkFile);
  }

  /** A file that was deleted while the server has it open would keep its space. */
  private void checkFormerOccupants(SetMultimap<FileId, ByteString> names) {
    if (!names.isEmpty()) {
      Set<FileRecord.Link> links = new HashSet<>();
      names.forEach((directory, name) -> links.add(new FileRecord.Link(directory, name)));
      export.openAs(links).stream().map(ExportFile::id).forEach(id -> check(id, versions::observe));
    }
  }

  private void checkName(FileRecord.Link link, List<Event> events) {
    attempt(
        () -> {
          ExportFile directory = export.find(link.parent());
          ExportFile file = directory == null ? null : export.child(directory, link.name());
          if (file != null) {
            observe(file, watches.isExpected(link.parent(), link.name()) ? List.of() : events);
          }
        });
  }

  private void checkFile(FileId id, List<Event> events) {
    if (events.stream().anyMatch(event -> event.is(IN_UNMOUNT))) {
      listener.invalidate(id);
    } else if (events.stream().anyMatch(event -> event.is(IN_DELETE_SELF))
        && export.ifOpen(id) == null) {
      // It can change no more, so a program may go on with what its node has cached.
      export.deleted(id);
      listener.gone(id);
    } else {
      check(id, file -> observe(file, events));
    }
  }

  private void observe(ExportFile file, List<Event> events) {
    int news = 0;
    for (Event event : events) {
      news |= knownEvents.includes(file.id(), event) ? 0 : event.mask();
    }
    if (file.changing > 0) {
      news &= ~IN_MODIFY; // The server's own write raises these too.
    }
    if (file.isRegular() && (news & (IN_MODIFY | IN_CLOSE_WRITE)) != 0) {
      versions.observeWrite(file);
    } else if ((news & (IN_MODIFY | IN_ATTRIB)) != 0) {
      versions.observeClosely(file);
    } else {
      versions.observe(file);
    }
  }

  private void check(FileId id, Consumer<ExportFile> look) {
    attempt(
        () -> {
          ExportFile file = export.find(id);
          if (file != null) {
            look.accept(file);
          } else if (!export.isUnborn(id)) {
            polled.remove(id);
            slowlyPolled.remove(id);
            listener.invalidate(id);
            listener.gone(id);
          }
        });
  }

  private void attempt(Runnable check) {
    try {
      check.run();
    } catch (FsException e) {
      LOG.debug("Cannot look at a changed file: {}", e.getMessage());
    }
    export.trim();
  }

  /** Treats every name and file that nodes have cached as possibly changed. */
  private void revalidateAll() {
    watches.expectNothing();
    export.closeDirectories();
    watches.directories().forEach(listener::allNamesChanged);
    toCheckOnce.addAll(allKnown.get());
  }

  /** Makes nodes ask again for every file, a share of them at each tick. */
  void invalidateAll() {
    toInvalidate.addAll(allKnown.get());
  }

  /** Watches the next share of the new files, and checks that of those without a watch. */
  public void tick() {
    take(toInvalidate, POLLED_PER_TICK).forEach(listener::invalidate);
    take(toCheckOnce, 4 * POLLED_PER_TICK).forEach(id -> check(id, versions::observeClosely));
    take(toWatch, WATCHED_PER_TICK).forEach(this::watchFile);
    take(slowlyPolled, SLOWLY_POLLED_PER_TICK).forEach(this::watchFile);
    coveredFiles.tick();
    for (FileId id : take(polled, POLLED_PER_TICK)) {
      polled.add(id);
      check(id, versions::observe);
    }
  }

  private void watchFile(FileId id) {
    check(
        id,
        file -> {
          if (!watches.has(id) && !(watches.hasPlenty() && watches.add(file))) {
            slowlyPolled.add(id);
          }
          versions.observe(file);
        });
  }

  /** Removes the first files, and returns those of them that nodes still know. */
  private List<FileId> take(Set<FileId> files, int count) {
    List<FileId> first = ImmutableList.copyOf(Iterables.limit(files, count));
    first.forEach(files::remove);
    return first.stream().filter(knownToNodes).toList();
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
