package spacefs.fuse;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.base.Splitter;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.InvalidPathException;
import java.nio.file.Path;
import java.util.List;
import java.util.Optional;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Stream;

/** The kernel's list of mounts. Reading it touches no mount, so it works beside a dead one. */
public final class MountTable {
  private static final Pattern ESCAPE = Pattern.compile("\\\\([0-7]{3})");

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
      String text = new String(Files.readAllBytes(Path.of("/proc/self/mountinfo")), UTF_8);
      return Splitter.on('\n')
          .omitEmptyStrings()
          .splitToStream(text)
          .flatMap(MountTable::parse)
          .toList();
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

  private static Stream<Row> parse(String line) {
    List<String> fields = Splitter.on(' ').splitToList(line);
    int dash = fields.indexOf("-");
    int owner = 0;
    for (String option : Splitter.on(',').split(fields.get(dash + 3))) {
      if (option.startsWith("user_id=")) {
        owner = Integer.parseUnsignedInt(option.substring("user_id=".length()));
      }
    }
    String path =
        ESCAPE
            .matcher(fields.get(4))
            .replaceAll(
                code ->
                    Matcher.quoteReplacement(
                        Character.toString(Integer.parseInt(code.group(1), 8))));
    try {
      return Stream.of(new Row(Path.of(path), fields.get(2), fields.get(dash + 1), owner));
    } catch (InvalidPathException e) {
      // This locale cannot spell it, so it is not a path that we were given.
      return Stream.empty();
    }
  }
}
