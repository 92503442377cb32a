package spacefs.core;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.PosixFilePermissions;

/** The directories within a state directory, which hold users' data. */
public final class PrivateDirectories {
  private PrivateDirectories() {}

  /** Creates {@code directory} and any missing parents, open to their owner alone. */
  public static void create(Path directory) {
    try {
      Files.createDirectories(
          directory,
          PosixFilePermissions.asFileAttribute(PosixFilePermissions.fromString("rwx------")));
    } catch (IOException e) {
      throw new UserError(
          "Cannot create " + directory + "; choose a --state-dir that you can write to.", e);
    }
  }
}
