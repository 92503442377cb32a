package spacefs.server.export;

import com.google.common.collect.BiMap;
import com.google.common.collect.HashBiMap;
import com.google.common.collect.HashMultiset;
import com.google.common.collect.LinkedHashMultimap;
import com.google.common.collect.Multiset;
import com.google.common.collect.SetMultimap;
import com.google.protobuf.ByteString;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;
import spacefs.core.FileId;
import spacefs.server.posix.Inotify;

/**
 * The server's inotify watches. A file's lasts while a node knows the file, and a directory's while
 * a node knows the directory or a file in it.
 */
final class Watches {
  /** Half of the user's allowance is left for directories, and for other programs. */
  private final int maxFiles = Math.min(400_000, Inotify.maxWatches() / 2);

  private final Inotify inotify;
  private final Predicate<FileId> knownToNodes;
  private final BiMap<Integer, FileId> watches = HashBiMap.create();
  private final Set<FileId> files = new HashSet<>();
  private final Map<FileId, FileId> directoryOf = new HashMap<>();
  private final Multiset<FileId> knownFilesIn = HashMultiset.create();

  /** Watched files that nodes know through the tokens of their directories. */
  private final Map<FileId, FileId> coveredBy = new HashMap<>();

  private final SetMultimap<FileId, FileId> covered = LinkedHashMultimap.create();

  /** By directory, the names for which the server's own changes will cause events. */
  private final Map<FileId, Multiset<ByteString>> expected = new HashMap<>();

  Watches(Inotify inotify, Predicate<FileId> knownToNodes) {
    this.inotify = inotify;
    this.knownToNodes = knownToNodes;
  }

  boolean has(FileId id) {
    return watches.containsValue(id);
  }

  @Nullable FileId watchedBy(int watch) {
    return watches.get(watch);
  }

  List<FileId> directories() {
    return watches.values().stream().filter(id -> !files.contains(id)).toList();
  }

  /** Files with one name may take half of the watches for files. The others need theirs more. */
  boolean hasPlenty() {
    return files.size() < maxFiles / 2;
  }

  /** Returns false if there is no watch to be had. */
  boolean add(ExportFile file) {
    int watch =
        file.isDirectory()
            ? inotify.watchDirectory(file.handle())
            : files.size() < maxFiles ? inotify.watchFile(file.handle()) : -1;
    if (watch >= 0) {
      watches.forcePut(watch, file.id());
      if (!file.isDirectory()) {
        files.add(file.id());
      }
    }
    return watch >= 0;
  }

  /** Keeps the directory's watch for as long as a node knows the file. */
  void relyOn(FileId directory, FileId file) {
    FileId before = directoryOf.put(file, directory);
    if (!directory.equals(before)) {
      knownFilesIn.add(directory);
      leave(before);
    }
  }

  /** Keeps the file's watch for as long as a node knows the directory. */
  void keepWith(FileId directory, FileId file) {
    covered.remove(coveredBy.put(file, directory), file);
    covered.put(directory, file);
  }

  /** No node knows the file any more. */
  void forget(FileId id) {
    for (FileId file : covered.removeAll(id)) {
      coveredBy.remove(file);
      removeIfUnneeded(file);
    }
    leave(directoryOf.remove(id));
    removeIfUnneeded(id);
  }

  private void leave(@Nullable FileId directory) {
    if (directory != null) {
      knownFilesIn.remove(directory);
      removeIfUnneeded(directory);
    }
  }

  private void removeIfUnneeded(FileId id) {
    Integer watch = watches.inverse().get(id);
    if (watch != null
        && !knownToNodes.test(id)
        && !knownFilesIn.contains(id)
        && !coveredBy.containsKey(id)) {
      inotify.unwatch(watch);
      ended(watch);
    }
  }

  /** The kernel no longer has this watch. */
  void ended(int watch) {
    FileId id = watches.remove(watch);
    files.remove(id);
    expected.remove(id);
    covered.remove(coveredBy.remove(id), id);
  }

  void expect(FileId directory, ByteString name) {
    if (has(directory)) {
      expected.computeIfAbsent(directory, unused -> HashMultiset.create()).add(name);
    }
  }

  /** Whether the server caused this change of a name. Each expectation serves once. */
  boolean takeExpected(FileId directory, ByteString name) {
    Multiset<ByteString> names = expected.get(directory);
    boolean was = names != null && names.remove(name);
    if (names != null && names.isEmpty()) {
      expected.remove(directory);
    }
    return was;
  }

  /** Whether the server has changed the name since the last event that was handled. */
  boolean isExpected(FileId directory, ByteString name) {
    Multiset<ByteString> names = expected.get(directory);
    return names != null && names.contains(name);
  }

  void expectNothing() {
    expected.clear();
  }
}
