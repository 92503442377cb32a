package spacefs.core;

import java.io.IOException;
import java.nio.file.AccessDeniedException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.PosixFilePermissions;

/** The directories within a state directory, which hold users' data. */
public final class PrivateDirectories {
  private PrivateDirectories() {}

  /** Creates {@code directory} and any missing parents, open to their owner alone. */
  public static void create(Path directory) {
    try {
      Durable.createDirectories(
          directory,
          PosixFilePermissions.asFileAttribute(PosixFilePermissions.fromString("rwx------")));
      if (!Files.isWritable(directory)) {
        throw new AccessDeniedException(directory.toString());
      }
    } catch (IOException e) {
      throw new UserError(
          "Cannot write to " + directory + "; choose a --state-dir that you can write to.", e);
    }
  }
}
