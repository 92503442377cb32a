package spacefs.fuse;

import com.google.common.base.CharMatcher;
import com.google.common.base.Splitter;
import com.google.common.collect.Range;
import java.io.IOException;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.stream.Stream;

/** What {@code /proc} tells of a thread, beyond what the kernel's requests do. */
public final class ThreadStatus {
  /** SIGCHLD, SIGCONT, the four that stop a process, SIGURG and SIGWINCH. Signal n is bit n - 1. */
  private static final long HARMLESS_BY_DEFAULT = 0x7fL << 16 | 1L << 27;

  private static final long CAP_FOWNER = 1 << 3;
  private static final Splitter WORDS = Splitter.on(CharMatcher.whitespace()).omitEmptyStrings();

  private final List<String> lines;

  private ThreadStatus(List<String> lines) {
    this.lines = lines;
  }

  static ThreadStatus of(int thread) {
    return new ThreadStatus(read(thread, "status"));
  }

  /** A process shows the state of its first thread, whatever the others are doing. */
  public static boolean isZombie(int thread) {
    return of(thread).words("State:").anyMatch("Z"::equals);
  }

  /** Anybody has every capability in a user namespace of their own, but only over its users. */
  static boolean hasMapped(int thread, int uid) {
    return read(thread, "uid_map").stream()
        .map(line -> WORDS.splitToStream(line).map(Long::parseLong).toList())
        .anyMatch(
            range ->
                Range.closedOpen(range.get(1), range.get(1) + range.get(2))
                    .contains(Integer.toUnsignedLong(uid)));
  }

  private static List<String> read(int thread, String file) {
    try {
      return Files.readAllLines(Path.of("/proc/" + thread, file), StandardCharsets.ISO_8859_1);
    } catch (IOException e) {
      return List.of(); // A process in another PID namespace, or hidden from us.
    }
  }

  /**
   * Whether a signal is pending that will end the thread as soon as its call returns. Most fatal
   * signals show as SIGKILL, but not one that dumps core or arrives behind another.
   */
  boolean isDying() {
    long pending = mask("SigPnd:") | mask("ShdPnd:");
    long survived = mask("SigBlk:") | mask("SigIgn:") | mask("SigCgt:");
    return (pending & ~survived & ~HARMLESS_BY_DEFAULT) != 0;
  }

  boolean hasCapFowner() {
    return (mask("CapEff:") & CAP_FOWNER) != 0;
  }

  Stream<Integer> supplementaryGroups() {
    return words("Groups:").map(Integer::parseUnsignedInt);
  }

  private long mask(String field) {
    return words(field).mapToLong(word -> Long.parseUnsignedLong(word, 16)).sum();
  }

  private Stream<String> words(String field) {

    return lines.stream()
        .filter(line -> line.startsWith(field))
        .flatMap(line -> WORDS.splitToStream(line.substring(field.length())));
  }
}
