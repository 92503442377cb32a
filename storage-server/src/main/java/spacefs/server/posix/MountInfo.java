package spacefs.server.posix;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static spacefs.server.posix.LibC.C;

import com.google.common.base.Splitter;
import com.google.protobuf.ByteString;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** The kernel's list of mounts, and whether it has changed. */
public final class MountInfo implements AutoCloseable {
  private static final String FILE = "/proc/self/mountinfo";
  private static final Pattern ESCAPE = Pattern.compile("\\\\([0-7]{3})");
  private static final int POLLPRI = 2;

  /**
   * One mount.
   *
   * @param id its number and its device, which a remount does not change
   */
  public record Mount(String id, ByteString mountPoint, String type, boolean readOnly) {}

  private final int fd =
      C.openat(Sys.AT_FDCWD, Sys.string(ByteString.copyFromUtf8(FILE)), Sys.O_CLOEXEC, 0);

  /** Whether anything was mounted, remounted or unmounted since the last call. */
  public boolean hasChanged() {
    return C.poll(new int[] {fd, POLLPRI}, 1, 0) > 0;
  }

  /** Lists them so that each comes after those that it covers. */
  public List<Mount> read() throws IOException {
    return Splitter.on('\n')
        .omitEmptyStrings()
        .splitToStream(Files.readString(Path.of(FILE), ISO_8859_1))
        .map(MountInfo::parse)
        .toList();
  }

  private static Mount parse(String line) {
    List<String> fields = Splitter.on(' ').splitToList(line);
    int dash = fields.indexOf("-");
    String path =
        ESCAPE
            .matcher(fields.get(4))
            .replaceAll(
                code ->
                    Matcher.quoteReplacement(
                        Character.toString(Integer.parseInt(code.group(1), 8))));
    return new Mount(
        fields.get(0) + " " + fields.get(2),
        ByteString.copyFrom(path, ISO_8859_1),
        fields.get(dash + 1),
        fields.get(5).startsWith("ro") || fields.get(dash + 3).startsWith("ro"));
  }

  @Override
  public void close() {
    C.close(fd);
  }
}
