package spacefs.cluster;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.collect.ImmutableList;
import com.google.common.util.concurrent.Uninterruptibles;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.io.File;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.TimeUnit;
import java.util.function.BooleanSupplier;

/**
 * Runs programs to their end, within a time limit. Paths and values travel as variables, never as
 * script text.
 */
public final class Shell {
  private static final int KILLED = 137;

  private final Map<String, String> variables = new HashMap<>();
  private Duration limit = Duration.ofMinutes(2);

  /** How a program ended, and what it wrote to each stream. */
  public record Result(int status, String out, String err) {}

  @CanIgnoreReturnValue
  public Shell with(String variable, Object value) {
    variables.put(variable, value.toString());
    return this;
  }

  @CanIgnoreReturnValue
  public Shell within(Duration limit) {
    this.limit = limit;
    return this;
  }

  /** Runs a bash script that must succeed in every command, and returns its output, stripped. */
  @CanIgnoreReturnValue
  public String bash(String script) {
    String report = "trap 'echo \"line $LINENO failed: $BASH_COMMAND\" >&2' ERR; ";
    return run(List.of("bash", "-eEu", "-o", "pipefail", "-c", report + script));
  }

  /**
   * Runs a program that must succeed on the system's own Python, which has its packages, and
   * returns its output, stripped.
   */
  @CanIgnoreReturnValue
  public String python(String program) {
    return run(List.of("/usr/bin/python3", "-c", program));
  }

  /** Runs a command that must succeed, and returns its output, stripped. */
  @CanIgnoreReturnValue
  public String run(List<String> command) {
    Result result = attempt(command);
    if (result.status() != 0) {
      String how =
          result.status() == KILLED
              ? "was killed (its limit is " + limit + ")"
              : "exited with " + result.status();
      throw new AssertionError(
          command.get(0) + " " + how + "\n" + result.err() + result.out() + "\n" + command);
    }
    return result.out().strip();
  }

  public Result attempt(List<String> command) {
    try {
      // Files, because a daemon that the command leaves behind could keep a pipe open.
      Path out = Files.createTempFile("shell", ".out");
      Path err = Files.createTempFile("shell", ".err");
      try {
        List<String> limited =
            ImmutableList.<String>builder()
                .add("timeout", "-s", "KILL", Long.toString(limit.toSeconds()))
                .addAll(command)
                .build();
        ProcessBuilder builder =
            new ProcessBuilder(limited)
                .directory(new File("/"))
                .redirectInput(new File("/dev/null"));
        builder.environment().putAll(variables);
        int status =
            builder
                .redirectOutput(out.toFile())
                .redirectError(err.toFile())
                .start()
                .onExit()
                .join()
                .exitValue();
        return new Result(
            status,
            new String(Files.readAllBytes(out), UTF_8),
            new String(Files.readAllBytes(err), UTF_8));
      } finally {
        Files.delete(out);
        Files.delete(err);
      }
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  /** Polls until the condition holds. */
  public static void await(String what, BooleanSupplier condition) {
    long deadline = System.nanoTime() + TimeUnit.SECONDS.toNanos(90);
    while (!condition.getAsBoolean()) {
      if (System.nanoTime() - deadline > 0) {
        throw new AssertionError("Gave up waiting for " + what);
      }
      Uninterruptibles.sleepUninterruptibly(Duration.ofMillis(20));
    }
  }
}
