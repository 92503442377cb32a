package spacefs.core;

import java.io.IOException;
import java.nio.channels.FileChannel;
import java.nio.file.FileAlreadyExistsException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.FileAttribute;

/** Makes files and their names survive a power cut. */
public final class Durable {
  private Durable() {}

  /** Syncs a file's contents, or the names in a directory. */
  public static void sync(Path path) throws IOException {
    try (FileChannel channel = FileChannel.open(path)) {
      channel.force(true);
    }
  }

  /** As {@link Files#createDirectories}, and syncs the name of each directory that it makes. */
  public static void createDirectories(Path directory, FileAttribute<?>... attributes)
      throws IOException {
    Path parent = directory.toAbsolutePath().getParent();
    if (parent == null || Files.isDirectory(directory)) {
      return;
    }
    createDirectories(parent, attributes);
    try {
      Files.createDirectory(directory, attributes);
    } catch (FileAlreadyExistsException e) {
      if (!Files.isDirectory(directory)) {
        throw e;
      }
    }
    // A directory can allow new names in it and yet not be opened.
    if (Files.isReadable(parent)) {
      sync(parent);
    }
  }
}
