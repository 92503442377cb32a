package spacefs.fuse;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.InvalidPathException;
import java.nio.file.Path;
import java.util.List;
import java.util.Optional;
import java.util.stream.Stream;
import spacefs.text.MountEntry;

/** The kernel's list of mounts. Reading it touches no mount, so it works beside a dead one. */
public final class MountTable {

  /**
   * One mount.
   *
   * @param device its device number, as {@code major:minor}
   * @param owner the user who mounted it, for a FUSE mount
   */
  public record Row(Path mountPoint, String device, String type, int owner) {
    public boolean isSpacefs() {
      return type.equals("fuse.spacefs");
    }
  }

  private MountTable() {}

  public static List<Row> read() {
    try {
      return MountEntry.readAll(UTF_8).stream().flatMap(MountTable::row).toList();
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  /** Returns the topmost mount at exactly this real path. */
  public static Optional<Row> at(Path mountPoint) {
    return read().stream()
        .filter(row -> row.mountPoint().equals(mountPoint))
        .reduce((below, above) -> above);
  }

  private static Stream<Row> row(MountEntry mount) {
    int owner = 0;
    for (String option : mount.options()) {
      if (option.startsWith("user_id=")) {
        owner = Integer.parseUnsignedInt(option.substring("user_id=".length()));
      }
    }
    try {
      return Stream.of(new Row(Path.of(mount.mountPoint()), mount.device(), mount.type(), owner));
    } catch (InvalidPathException e) {
      // This locale cannot spell it, so it is not a path that we were given.
      return Stream.empty();
    }
  }
}
