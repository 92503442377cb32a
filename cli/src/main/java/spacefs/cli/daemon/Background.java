package spacefs.cli.daemon;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.File;
import java.io.IOException;
import java.nio.file.Path;
import java.util.List;
import java.util.stream.Stream;
import picocli.CommandLine;
import spacefs.core.UserError;

/**
 * Runs a command again as a daemon. The daemon has a session of its own and no working directory,
 * and says in one line on its standard output that it is ready, or why it is not.
 */
public final class Background {
  private static final String VARIABLE = "SPACEFS_DETACHED_FROM";
  private static final String MARK = "spacefs-daemon: ";
  public static final String READY = "ready";

  /**
   * Passes on what the daemon says, until it is ready or has ended. Were the daemon a child of this
   * JVM, the thread that waits for it would hold up the JVM's exit by 300 ms.
   */
  private static final String DETACH = "setsid -f \"$@\" | sed '/^" + MARK + READY + "$/q'";

  private Background() {}

  public static boolean isDaemon() {
    return System.getenv(VARIABLE) != null;
  }

  /** Makes a path absolute, from the directory in which the user typed it. */
  public static Path resolve(String path) {
    if (path.isEmpty() || path.indexOf('\uFFFD') >= 0) {
      throw new CommandLine.TypeConversionException(
          "the path is empty or not UTF-8; give another, or a link to it");
    }
    return Path.of(System.getenv().getOrDefault(VARIABLE, "")).toAbsolutePath().resolve(path);
  }

  public static void report(String outcome) {
    System.out.println(MARK + outcome);
  }

  /** The command line that runs spacefs with these arguments. */
  public static List<String> command(List<String> arguments) {
    String launcher = System.getProperty("spacefs.launcher");
    if (launcher == null) {
      throw new UserError("This command needs the launcher script; run it through bin/spacefs.");
    }
    return Stream.concat(Stream.of(launcher), arguments.stream()).toList();
  }

  /** Returns once the daemon is ready. What its JVM has to say goes to {@code errors}. */
  public static void start(List<String> arguments, Path errors) throws IOException {
    ProcessBuilder builder =
        new ProcessBuilder(
            Stream.concat(Stream.of("sh", "-c", DETACH, "sh"), command(arguments).stream())
                .toList());
    builder.environment().put(VARIABLE, Path.of("").toAbsolutePath().toString());
    Process relay =
        builder
            .directory(new File("/"))
            .redirectInput(new File("/dev/null"))
            .redirectError(ProcessBuilder.Redirect.appendTo(errors.toFile()))
            .start();
    String outcome =
        relay
            .inputReader(UTF_8)
            .lines()
            .filter(line -> line.startsWith(MARK))
            .map(line -> line.substring(MARK.length()))
            .findFirst()
            .orElse("The daemon died as it started; see " + errors + ".");
    relay.onExit().join();
    if (!outcome.equals(READY)) {
      throw new UserError(outcome);
    }
  }
}
