package spacefs.cluster;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Arrays;
import java.util.List;
import java.util.stream.Stream;

/** The launcher script, which Maven and {@code bin/bench} name in a system property. */
public final class Spacefs {
  public static final Path LAUNCHER =
      Path.of(System.getProperty("spacefs.launcher", "bin/spacefs")).toAbsolutePath().normalize();

  private Spacefs() {}

  public static List<String> command(Object... arguments) {
    return Stream.concat(Stream.of(LAUNCHER), Arrays.stream(arguments))
        .map(Object::toString)
        .toList();
  }

  /** Runs a command that must succeed, and returns its output. */
  @CanIgnoreReturnValue
  public static String run(Object... arguments) {
    return new Shell().within(Duration.ofMinutes(10)).run(command(arguments));
  }
}
