package spacefs.cli.config;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.base.CharMatcher;
import java.io.IOException;
import java.io.InputStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;
import java.util.Objects;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import spacefs.core.UserError;
import spacefs.text.Encodings;

/**
 * One {@code key = value} line.
 *
 * @param section the command that it is for, or empty for every command that has the flag
 */
record Setting(Path file, int line, String section, String key, String value) {
  private static final int MAX_BYTES = 1 << 20;
  private static final Pattern SECTION = Pattern.compile("\\[\\s*([\\w-]+)\\s*](?:\\s*[#;].*)?");
  private static final Pattern ENTRY =
      Pattern.compile(
          "(?U)-{0,2}([\\w-]+)\\s*=\\s*+(?:\"([^\"]*)\"|'([^']*)'|([^\"'#].*?))(?:\\s+#.*)?");

  static List<Setting> read(Path file) {
    try (InputStream in = Files.newInputStream(file)) {
      byte[] bytes = in.readNBytes(MAX_BYTES + 1);
      if (bytes.length > MAX_BYTES) {
        throw new UserError(file + " is too large for a config file; check its name.");
      }
      return parse(file, new String(Encodings.narrow(bytes), UTF_8));
    } catch (IOException e) {
      throw new UserError(
          "Cannot read the config file " + file + "; check that it is a file that you may read.",
          e);
    }
  }

  private static List<Setting> parse(Path file, String text) {
    List<Setting> settings = new ArrayList<>();
    String section = "";
    int number = 0;
    for (String raw : text.lines().toList()) {
      number++;
      String line = CharMatcher.whitespace().trimFrom(raw.replace("\uFEFF", ""));
      if (line.isEmpty() || line.startsWith("#") || line.startsWith(";")) {
        continue;
      }
      Matcher heading = SECTION.matcher(line);
      Matcher entry = ENTRY.matcher(line);
      if (line.indexOf('\uFFFD') >= 0 || line.indexOf('\0') >= 0) {
        throw new UserError(
            place(file, number) + "the text is not UTF-8 or UTF-16; save the file as UTF-8.");
      } else if (heading.matches()) {
        section = heading.group(1).toLowerCase(Locale.ROOT);
      } else if (entry.matches()) {
        String value =
            Stream.of(entry.group(2), entry.group(3), entry.group(4))
                .filter(Objects::nonNull)
                .findFirst()
                .orElseThrow();
        settings.add(
            new Setting(
                file,
                number,
                section,
                entry.group(1).toLowerCase(Locale.ROOT).replace('_', '-'),
                value));
      } else {
        throw new UserError(
            place(file, number)
                + "'"
                + line
                + "' is not a setting; write KEY = VALUE, [COMMAND] or # and a comment.");
      }
    }
    return settings;
  }

  /** How a sentence about this line begins. */
  String place() {
    return place(file, line);
  }

  private static String place(Path file, int line) {
    return "In " + file + ", line " + line + ": ";
  }
}
