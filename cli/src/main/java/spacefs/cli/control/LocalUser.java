package spacefs.cli.control;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.FileAlreadyExistsException;
import java.nio.file.Files;
import java.nio.file.LinkOption;
import java.nio.file.Path;
import java.nio.file.attribute.PosixFilePermissions;
import java.nio.file.attribute.UserPrincipal;
import spacefs.core.UserError;

/** Users of this machine, by number. */
public final class LocalUser {
  public static final int ROOT = 0;

  /** Whoever runs this process. */
  public static final int SELF = ownerOf(Path.of("/proc/self/."));

  private LocalUser() {}

  /**
   * Makes a directory of this user's in a place where anybody could have been first.
   *
   * @param mode as {@code ls} shows it
   */
  public static Path claimDirectory(Path directory, String mode) {
    try {
      try {
        Files.createDirectory(directory);
      } catch (FileAlreadyExistsException e) {
        if (!Files.isDirectory(directory, LinkOption.NOFOLLOW_LINKS)
            || ownerOf(directory) != SELF) {
          throw new UserError(
              directory + " is not a directory of yours; have its owner or root remove it.", e);
        }
      }
      return Files.setPosixFilePermissions(directory, PosixFilePermissions.fromString(mode));
    } catch (IOException e) {
      throw new UserError(
          "Cannot make " + directory + "; check that its parent is there and writable.", e);
    }
  }

  /** The JDK shows a user's or a group's number only as the principal's hash code. */
  static int numberOf(UserPrincipal principal) {
    return principal.hashCode();
  }

  private static int ownerOf(Path path) {
    try {
      return (int) Files.getAttribute(path, "unix:uid", LinkOption.NOFOLLOW_LINKS);
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }
}
