package spacefs.fuse;

import java.io.IOException;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;

/** Tells a fatal signal from a harmless one, which the kernel's interrupt does not. */
final class Signals {
  /** SIGCHLD, SIGCONT, the four that stop a process, SIGURG and SIGWINCH. Signal n is bit n - 1. */
  private static final long HARMLESS_BY_DEFAULT = 0x7fL << 16 | 1L << 27;

  private Signals() {}

  /** Whether a signal is pending that will end the thread as soon as its call returns. */
  static boolean isDying(int thread) {
    try {
      return isDying(
          Files.readAllLines(Path.of("/proc/" + thread + "/status"), StandardCharsets.ISO_8859_1));
    } catch (IOException e) {
      // A process in another PID namespace, or hidden from us.
      return false;
    }
  }

  /** Most fatal signals show as SIGKILL, but not one that dumps core or arrives behind another. */
  private static boolean isDying(List<String> status) {
    long pending = mask(status, "SigPnd:") | mask(status, "ShdPnd:");
    long survived = mask(status, "SigBlk:") | mask(status, "SigIgn:") | mask(status, "SigCgt:");
    return (pending & ~survived & ~HARMLESS_BY_DEFAULT) != 0;
  }

  private static long mask(List<String> status, String field) {
    return status.stream()
        .filter(line -> line.startsWith(field))
        .mapToLong(line -> Long.parseUnsignedLong(line.substring(field.length()).strip(), 16))
        .sum();
  }
}
