package spacefs.cli.control;

import java.io.IOException;
import java.nio.file.AccessDeniedException;
import java.nio.file.DirectoryStream;
import java.nio.file.Files;
import java.nio.file.Path;
import spacefs.core.UserError;
import spacefs.fuse.MountTable;

/** Finds the spacefs mount that a path names, even if its daemon is dead or frozen. */
public final class Mounts {
  private Mounts() {}

  /** Resolves links, but does not look into a mount point. */
  public static Path realPath(Path path) {
    Path absolute = path.toAbsolutePath();
    if (MountTable.at(absolute).isPresent()) {
      return absolute;
    }
    try {
      return absolute.toRealPath();
    } catch (IOException e) {
      Path parent = absolute.getParent();
      return parent == null
          ? absolute
          : realPath(parent).resolve(absolute.getFileName()).normalize();
    }
  }

  /** Returns the mount that the path lies in, or refuses if that is not one of ours. */
  public static MountTable.Row containing(Path path) {
    Path real = realPath(path);
    return MountTable.read().stream()
        .filter(row -> real.startsWith(row.mountPoint()))
        .reduce((a, b) -> b.mountPoint().startsWith(a.mountPoint()) ? b : a)
        .filter(MountTable.Row::isSpacefs)
        .orElseThrow(
            () ->
                new UserError(
                    path
                        + " is not on a spacefs mount; spacefs status lists the mounts that there are."));
  }

  /** Whether the mount's daemon has died. */
  public static boolean isDead(MountTable.Row mount) {
    if (ControlClient.of(mount).isListening()) {
      return false;
    }
    // Unlike a stat, this is never answered from the kernel's cache.
    try (DirectoryStream<Path> unused = Files.newDirectoryStream(mount.mountPoint())) {
      return false;
    } catch (AccessDeniedException e) {
      // Another user's private mount, about which only the socket can tell.
      return mount.owner() != LocalUser.SELF;
    } catch (IOException e) {
      return true;
    }
  }
}
