package spacefs.fuse;

import java.io.IOException;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;

/** Tells a fatal signal from a harmless one, which the kernel's interrupt does not. */
public final class Signals {
  private static final long SIGKILL_BIT = 1L << 8;

  private Signals() {}

  /** Whether the thread is being killed. Any fatal signal shows as a pending {@code SIGKILL}. */
  public static boolean isDying(int thread) {
    try {
      return Files.readAllLines(Path.of("/proc/" + thread + "/status"), StandardCharsets.ISO_8859_1)
          .stream()
          .filter(line -> line.startsWith("SigPnd:") || line.startsWith("ShdPnd:"))
          .map(line -> line.substring(line.length() - 4))
          .anyMatch(mask -> (Long.parseLong(mask, 16) & SIGKILL_BIT) != 0);
    } catch (IOException e) {
      // A process in another PID namespace, or hidden from us.
      return false;
    }
  }
}
