package spacefs.cli.cache;

import java.io.IOException;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** Names a process for good: its number may be used again, but not with the same start time. */
record ProcessMark(long pid, long startTicks) {
  /** Where the start time is in {@code /proc/PID/stat}, counting from the state. */
  private static final int START_FIELD = 19;

  static @Nullable ProcessMark of(long pid) {
    try {
      String stat =
          Files.readString(Path.of("/proc/" + pid + "/stat"), StandardCharsets.ISO_8859_1);
      List<String> fields = List.of(stat.substring(stat.lastIndexOf(')') + 2).split(" ", -1));
      // A process whose first thread has ended, as during an exec from another, also shows as Z.
      boolean ended = fields.get(0).equals("Z") && fields.get(START_FIELD - 2).equals("1");
      return ended ? null : new ProcessMark(pid, Long.parseLong(fields.get(START_FIELD)));
    } catch (IOException e) {
      return null;
    }
  }

  /** False too if the process is hidden from this one, as in another PID namespace. */
  boolean isRunning() {
    return equals(of(pid));
  }
}
