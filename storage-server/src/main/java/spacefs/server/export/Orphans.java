package spacefs.server.export;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import com.google.protobuf.ByteString;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.HexFormat;
import java.util.List;
import spacefs.core.FileId;
import spacefs.core.FsException;
import spacefs.core.PrivateDirectories;
import spacefs.server.posix.Handle;
import spacefs.server.posix.OpenFile;

/**
 * Keeps files that lost their last name while nodes may have them open, as links in the state
 * directory, so that they outlast a restart of the server. That works only where the state
 * directory is on the export's filesystem; elsewhere {@link Export} keeps a descriptor instead.
 */
final class Orphans implements AutoCloseable {
  /** Stands for this directory as the parent of a link. No node can name it. */
  static final FileId DIRECTORY = new FileId(0, 0);

  final Handle directory;

  Orphans(Path stateDir) {
    Path path = stateDir.resolve("unlinked");
    PrivateDirectories.create(path);
    directory = Handle.ofDirectory(path);
  }

  static boolean holds(FileRecord record) {
    return record.links.stream().anyMatch(link -> link.parent().equals(DIRECTORY));
  }

  /** Returns whether the file now has a link here. */
  @CanIgnoreReturnValue
  boolean adopt(ExportFile file) {
    try {
      directory.link(nameOf(file.id()), file.handle());
      return file.record.addLink(new FileRecord.Link(DIRECTORY, nameOf(file.id())));
    } catch (FsException elsewhere) {
      return false;
    }
  }

  /** Takes a link that is no longer here out of a stored record. Returns whether there was one. */
  boolean correct(ExportFile file) {
    if (!holds(file.record)) {
      return false;
    }
    try (Handle link = directory.child(nameOf(file.id()))) {
      return link == null && unrecord(file);
    }
  }

  @CanIgnoreReturnValue
  private static boolean unrecord(ExportFile file) {
    return file.record.links.removeIf(link -> link.parent().equals(DIRECTORY));
  }

  void drop(ExportFile file) {
    unrecord(file);
    directory.remove(nameOf(file.id()), false);
  }

  List<FileId> list() {
    List<FileId> files = new ArrayList<>();
    try (OpenFile listing = directory.open(false)) {
      for (List<OpenFile.Dirent> page = listing.nextNames();
          !page.isEmpty();
          page = listing.nextNames()) {
        for (OpenFile.Dirent entry : page) {
          String name = entry.name().toStringUtf8();
          if (name.matches("[0-9a-f]{32}")) {
            files.add(
                new FileId(
                    HexFormat.fromHexDigitsToLong(name, 0, 16),
                    HexFormat.fromHexDigitsToLong(name, 16, 32)));
          }
        }
      }
    }
    return files;
  }

  static ByteString nameOf(FileId id) {
    return ByteString.copyFromUtf8(
        HexFormat.of().toHexDigits(id.inode()) + HexFormat.of().toHexDigits(id.generation()));
  }

  @Override
  public void close() {
    directory.close();
  }
}
