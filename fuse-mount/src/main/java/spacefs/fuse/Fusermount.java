package spacefs.fuse;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.base.Splitter;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import spacefs.core.UserError;

/** The set-user-ID helper through which ordinary users mount and unmount. */
public final class Fusermount {
  private static final Path DEVICE = Path.of("/dev/fuse");

  private Fusermount() {}

  /** Says what is missing, if this user cannot mount on this machine. */
  public static void checkUsable() {
    if (!Files.exists(DEVICE)) {
      throw new UserError(
          "This machine has no /dev/fuse; run modprobe fuse, or start the container with --device /dev/fuse.");
    }
    if (!Files.isReadable(DEVICE) || !Files.isWritable(DEVICE)) {
      throw new UserError("You may not open /dev/fuse; ask root to run chmod 666 /dev/fuse.");
    }
    program();
  }

  public static Path program() {
    return Splitter.on(':')
        .omitEmptyStrings()
        .splitToStream(System.getenv().getOrDefault("PATH", "") + ":/usr/bin:/bin")
        .map(directory -> Path.of(directory, "fusermount3"))
        .filter(Files::isExecutable)
        .findFirst()
        .orElseThrow(
            () ->
                new UserError(
                    "fusermount3 is missing; install it with: sudo apt-get install fuse3"));
  }

  /**
   * Unmounts.
   *
   * @param lazy detach it even if it is in use; it then ends with its last open file
   */
  public static void unmount(Path mountPoint, boolean lazy) {
    ProcessBuilder command =
        new ProcessBuilder(program().toString(), lazy ? "-uz" : "-u", "--", mountPoint.toString());
    command.environment().put("LC_ALL", "C");
    try {
      Process process = command.redirectErrorStream(true).start();
      String said = new String(process.getInputStream().readAllBytes(), UTF_8);
      if (process.onExit().join().exitValue() == 0) {
        return;
      }
      throw new UserError(
          said.contains("resource busy")
              ? mountPoint
                  + " is in use; end the programs that have files or a working directory in it, or add --lazy."
              : "Cannot unmount "
                  + mountPoint
                  + " ("
                  + reason(said)
                  + "); try again as the user who mounted it.");
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  /** The helper's complaint, fit to stand within a sentence. */
  public static String reason(String output) {
    return output.replaceAll("(?m)^\\S*fusermount3?: ", "").strip().replace("\n", "; ");
  }
}
