package spacefs.cli.cache;

import com.google.common.base.Splitter;
import java.io.IOException;
import java.io.InputStream;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.stream.Stream;
import spacefs.cli.text.Sizes;
import spacefs.core.UserError;
import spacefs.text.Encodings;

/**
 * Reads a list of file names, as {@code find} or an editor on any system writes it: one to a line,
 * or separated by NULs; in UTF-8, UTF-16 or UTF-32, or as the names' own bytes. Blank lines are
 * skipped. Spaces belong to the name, unless it only exists without those around it.
 */
final class FileList {
  private static final int MAX_BYTES = 16 << 20;
  private static final String UTF_8_MARK = "\u00ef\u00bb\u00bf";

  private FileList() {}

  static List<Path> read(Path list) {
    try (InputStream in = Files.newInputStream(list)) {
      byte[] bytes = in.readNBytes(MAX_BYTES + 1);
      if (bytes.length > MAX_BYTES) {
        throw new UserError(
            "The list "
                + list
                + " is over "
                + Sizes.format(MAX_BYTES)
                + "; name directories rather than their files.");
      }
      return parse(bytes).stream().map(FileList::locate).toList();
    } catch (IOException e) {
      throw new UserError(
          "Cannot read the list " + list + "; check that it is a file that you may read.", e);
    }
  }

  private static Path locate(byte[] name) {
    Path exact = RawPaths.toPath(name);
    byte[] trimmed =
        new String(name, StandardCharsets.ISO_8859_1).strip().getBytes(StandardCharsets.ISO_8859_1);
    return trimmed.length == name.length || Files.exists(exact) ? exact : RawPaths.toPath(trimmed);
  }

  static List<byte[]> parse(byte[] bytes) {
    String text = new String(Encodings.narrow(bytes), StandardCharsets.ISO_8859_1);
    Stream<String> names =
        text.indexOf('\0') >= 0 ? Splitter.on('\0').splitToStream(text) : text.lines();
    return names
        // Each of several lists that were joined may have brought a mark.
        .map(name -> name.startsWith(UTF_8_MARK) ? name.substring(UTF_8_MARK.length()) : name)
        .filter(name -> !name.isBlank())
        .map(name -> name.getBytes(StandardCharsets.ISO_8859_1))
        .toList();
  }
}
