package spacefs.server.export;

import static java.util.Objects.requireNonNull;

import com.google.protobuf.ByteString;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import spacefs.core.FileId;
import spacefs.core.FileMode;
import spacefs.core.FsException;
import spacefs.server.posix.Handle;
import spacefs.server.posix.OpenFile;

/**
 * Goes through the directories whose tokens cover their files, a few names at each tick. A
 * directory's watch does not report a new hard link to a file in it, or chattr. So each file gets a
 * watch of its own while there are plenty, and a directory with files that got none is gone through
 * again and again.
 */
final class CoveredFiles {
  private static final int WATCHED_PER_TICK = 250;
  private static final int POLLED_PER_TICK = 50;

  /** How far the pass over one directory has come. */
  private static final class Pass {
    long cookie;
    boolean again;
  }

  private final Export export;
  private final Versions versions;
  private final Watches watches;
  private final Map<FileId, Pass> passes = new LinkedHashMap<>();

  CoveredFiles(Export export, Versions versions, Watches watches) {
    this.export = export;
    this.versions = versions;
    this.watches = watches;
  }

  void add(FileId directory) {
    Pass pass = passes.computeIfAbsent(directory, unused -> new Pass());
    pass.again |= pass.cookie != 0;
  }

  void forget(FileId directory) {
    passes.remove(directory);
  }

  void tick() {
    int budget = watches.hasPlenty() ? WATCHED_PER_TICK : POLLED_PER_TICK;
    for (int left = passes.size(); budget > 0 && left > 0 && !passes.isEmpty(); ) {
      FileId id = passes.keySet().iterator().next();
      Pass pass = requireNonNull(passes.get(id));
      int names = step(id, pass);
      budget -= names;
      if (names == 0) {
        left--;
        budget--;
        passes.remove(id);
        if (pass.again) {
          passes.put(id, new Pass());
        }
      }
    }
  }

  /** Returns how many names it has looked at, which is none at the end. */
  private int step(FileId id, Pass pass) {
    try (OpenFile listing = export.get(id).handle().open(false)) {
      listing.seek(pass.cookie, 0);
      List<OpenFile.Dirent> names = listing.fewNames();
      for (OpenFile.Dirent name : names) {
        pass.cookie = name.next();
        pass.again |= !FileMode.isDirectory(name.type()) && !watch(export.get(id), name.name());
      }
      return names.size();
    } catch (FsException gone) {
      return 0;
    }
  }

  /** Returns false if the file has to be polled. */
  private boolean watch(ExportFile directory, ByteString name) {
    try {
      ExportFile file = Handle.isDot(name) ? null : export.child(directory, name);
      if (file == null || file.isDirectory()) {
        return true;
      }
      boolean watched = watches.has(file.id()) || (watches.hasPlenty() && watches.add(file));
      if (watched) {
        watches.keepWith(directory.id(), file.id());
      }
      versions.observe(file);
      return watched;
    } catch (FsException unreachable) {
      return true; // No listing has described it either.
    }
  }
}
