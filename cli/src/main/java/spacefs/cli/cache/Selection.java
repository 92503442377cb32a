package spacefs.cli.cache;

import java.io.IOException;
import java.nio.file.AccessDeniedException;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;
import spacefs.cli.control.ControlClient;
import spacefs.cli.control.Mounts;
import spacefs.core.UserError;
import spacefs.fuse.MountTable;

/** The paths that a command names, as the daemon of their mount knows them. */
record Selection(ControlClient daemon, List<String> paths) {
  /** With {@code mustExist} false, a path may name what has since been deleted. */
  static Selection of(List<Path> given, @Nullable Path list, boolean mustExist) {
    if (given.isEmpty() && list == null) {
      throw new UsageError("No files were named; give at least one path.");
    }
    List<Path> all = new ArrayList<>(given);
    if (list != null) {
      all.addAll(FileList.read(list));
    }
    if (all.isEmpty()) {
      throw new UserError("The list " + list + " names no files; add some.");
    }
    List<Path> real =
        all.stream().map(path -> mustExist ? existing(path) : Mounts.realPath(path)).toList();
    MountTable.Row mount = Mounts.containing(real.get(0));
    int prefix = RawPaths.escaped(mount.mountPoint()).length() + 1;
    List<String> within = new ArrayList<>();
    for (Path path : real) {
      if (!path.startsWith(mount.mountPoint())) {
        throw new UserError(
            path
                + " is not on "
                + mount.mountPoint()
                + "; name files on one spacefs mount at a time.");
      }
      within.add(path.equals(mount.mountPoint()) ? "" : RawPaths.escaped(path).substring(prefix));
    }
    return new Selection(ControlClient.of(mount), within);
  }

  /** Makes a call on these paths, and passes on each item of the reply. */
  <T> void call(String command, boolean cluster, Class<T> type, Consumer<T> items) {
    daemon.call(command, new Messages.Request(paths, cluster, null), type, items);
  }

  private static Path existing(Path path) {
    try {
      return path.toRealPath();
    } catch (AccessDeniedException e) {
      throw new UserError("You may not read " + path + "; ask its owner.", e);
    } catch (NoSuchFileException e) {
      throw new UserError("There is no file '" + path + "'; check its name.", e);
    } catch (IOException e) {
      throw new UserError(
          "Cannot reach " + e.getMessage() + "; check the path, and its mount with spacefs status.",
          e);
    }
  }
}
