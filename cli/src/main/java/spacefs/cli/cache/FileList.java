package spacefs.cli.cache;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.base.Splitter;
import com.google.common.collect.ImmutableMap;
import java.io.IOException;
import java.io.InputStream;
import java.nio.charset.Charset;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import spacefs.cli.text.Sizes;
import spacefs.core.UserError;

/**
 * Reads a list of file names, as {@code find} or an editor on any system writes it: one to a line,
 * or separated by NULs; in UTF-8, UTF-16 or UTF-32, or as the names' own bytes. Blank lines are
 * skipped. Spaces belong to the name, unless it only exists without those around it.
 */
final class FileList {
  private static final int MAX_BYTES = 16 << 20;
  private static final String UTF_8_MARK = "\u00ef\u00bb\u00bf";

  /** Byte-order marks, read a byte to a character. UTF-32LE's begins with UTF-16LE's. */
  private static final Map<String, String> WIDE_MARKS =
      ImmutableMap.of(
          "\u00ff\u00fe\0\0", "UTF-32LE",
          "\0\0\u00fe\u00ff", "UTF-32BE",
          "\u00ff\u00fe", "UTF-16LE",
          "\u00fe\u00ff", "UTF-16BE");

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
    Charset wide = wideCharset(bytes);
    byte[] narrow = wide == null ? bytes : new String(bytes, wide).getBytes(UTF_8);
    String text = new String(narrow, StandardCharsets.ISO_8859_1);
    Stream<String> names =
        text.indexOf('\0') >= 0 ? Splitter.on('\0').splitToStream(text) : text.lines();
    return names
        // Each of several lists that were joined may have brought a mark.
        .map(name -> name.startsWith(UTF_8_MARK) ? name.substring(UTF_8_MARK.length()) : name)
        .filter(name -> !name.isBlank())
        .map(name -> name.getBytes(StandardCharsets.ISO_8859_1))
        .toList();
  }

  private static @Nullable Charset wideCharset(byte[] bytes) {
    String start = new String(bytes, 0, Math.min(4, bytes.length), StandardCharsets.ISO_8859_1);
    for (Map.Entry<String, String> mark : WIDE_MARKS.entrySet()) {
      if (start.startsWith(mark.getKey())) {
        return Charset.forName(mark.getValue());
      }
    }
    // With no mark, UTF-16 shows in the zero beside each ASCII character, three or more in a row.
    for (int side = 0; side < 2 && bytes.length % 2 == 0; side++) {
      int zeros = 0;
      int longestRun = 0;
      for (int at = side, run = 0; at < bytes.length; at += 2) {
        run = bytes[at] == 0 ? run + 1 : 0;
        zeros += bytes[at] == 0 ? 1 : 0;
        longestRun = Math.max(longestRun, run);
      }
      if (longestRun >= 3 && zeros > bytes.length / 4 && !isOneLetterNames(bytes)) {
        return side == 0 ? StandardCharsets.UTF_16BE : StandardCharsets.UTF_16LE;
      }
    }
    return null;
  }

  /** "a", "b" and "c" with NULs after them are also "abc" in UTF-16, which would have a newline. */
  private static boolean isOneLetterNames(byte[] bytes) {
    String text = new String(bytes, StandardCharsets.ISO_8859_1);
    return text.chars().noneMatch(c -> c == '\n' || c == '/' || c == '.');
  }
}
