package spacefs.cli.cache;

import static java.util.Objects.requireNonNull;

import java.nio.file.Path;
import java.util.List;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Model.CommandSpec;
import picocli.CommandLine.ParameterException;
import spacefs.core.UserError;

/** Faults of a command line that its parser cannot see. They have the same exit status. */
final class Mistyped {
  private Mistyped() {}

  static void unlessFilesAreNamed(
      @Nullable CommandSpec command, List<Path> paths, @Nullable Path list) {
    if (paths.isEmpty() && list == null) {
      throw because(command, "No files were named; give at least one path.");
    }
  }

  static ParameterException because(@Nullable CommandSpec command, String message) {
    return new ParameterException(
        requireNonNull(command).commandLine(), message, new UserError(message));
  }
}
