package spacefs.text;

import com.google.common.base.Splitter;
import java.io.IOException;
import java.nio.charset.Charset;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.regex.MatchResult;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/**
 * One line of the kernel's list of mounts.
 *
 * @param device as {@code major:minor}
 * @param options those of the mount, and then those of its filesystem
 */
public record MountEntry(
    String id, String device, String mountPoint, String type, List<String> options) {
  public static final String FILE = "/proc/self/mountinfo";
  private static final Pattern ESCAPE = Pattern.compile("\\\\([0-7]{3})");

  /** Lists the mounts so that each comes after those that it covers. */
  public static List<MountEntry> readAll(Charset charset) throws IOException {
    String text = new String(Files.readAllBytes(Path.of(FILE)), charset);
    return Splitter.on('\n').omitEmptyStrings().splitToStream(text).map(MountEntry::parse).toList();
  }

  private static MountEntry parse(String line) {
    List<String> fields = Splitter.on(' ').splitToList(line);
    int dash = fields.indexOf("-");
    String path = ESCAPE.matcher(fields.get(4)).replaceAll(MountEntry::unescape);
    List<String> options = Splitter.on(',').splitToList(fields.get(5) + "," + fields.get(dash + 3));
    return new MountEntry(fields.get(0), fields.get(2), path, fields.get(dash + 1), options);
  }

  private static String unescape(MatchResult octal) {
    return Matcher.quoteReplacement(Character.toString(Integer.parseInt(octal.group(1), 8)));
  }
}
