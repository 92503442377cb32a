package spacefs.cluster;

import static com.google.common.base.Preconditions.checkState;
import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.File;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.concurrent.TimeUnit;
import java.util.function.BooleanSupplier;

/** A process that runs in the foreground until it is told otherwise, with its output in a file. */
public final class Daemon {
  private final List<String> command;
  private final Map<String, String> variables;
  private final Path log;
  private volatile Process process;
  private volatile int earlierChars;

  Daemon(List<String> command, Map<String, String> variables, Path log) {
    this.command = command;
    this.variables = variables;
    this.log = log;
    this.process = launch();
  }

  public long pid() {
    return process.pid();
  }

  /** Includes that of its living descendants, since some servers fork for each client. */
  public Duration cpuTime() {
    return process
        .descendants()
        .flatMap(child -> child.info().totalCpuDuration().stream())
        .reduce(process.info().totalCpuDuration().orElseThrow(), Duration::plus);
  }

  /** The most memory that it has had resident since it was last started. */
  public long peakResidentBytes() {
    String status = "/proc/" + pid() + "/status";
    return 1024 * Long.parseLong(new Shell().run(List.of("awk", "/^VmHWM:/ { print $2 }", status)));
  }

  /** All that it has printed, over every restart. */
  public String log() {
    try {
      return new String(Files.readAllBytes(log), UTF_8);
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  /** Waits for the condition, and fails with the daemon's output if it ends first. */
  public void await(String what, BooleanSupplier condition) {
    Shell.await(
        what,
        () -> {
          boolean alive = process.isAlive();
          boolean met = condition.getAsBoolean();
          checkState(met || alive, "%s ended before %s:\n%s", command, what, log());
          return met;
        });
  }

  /** Waits for it to print this, since it was last started. */
  public void awaitOutput(String text) {
    await("it said '" + text + "'", () -> log().indexOf(text, earlierChars) >= 0);
  }

  /** Writes a line to its standard input. */
  public void tell(String line) {
    try {
      process.outputWriter(UTF_8).append(line).append('\n').flush();
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  /** Sends a signal by its name, such as {@code STOP} or {@code CONT}. */
  public void signal(String name) {
    if (process.isAlive()) {
      new Shell()
          .with("SIGNAL", name)
          .with("PID", pid())
          .bash("kill -s \"$SIGNAL\" \"$PID\" || test ! -e /proc/$PID");
    }
  }

  /** Sends SIGKILL and waits, though not for ever: a thread may be stuck in the kernel. */
  public void kill() {
    process.descendants().forEach(ProcessHandle::destroyForcibly);
    process.destroyForcibly().onExit().completeOnTimeout(process, 10, TimeUnit.SECONDS).join();
  }

  /** Sends SIGTERM and returns the exit status. */
  public int terminate() {
    process.destroy();
    return awaitExit();
  }

  public int awaitExit() {
    Shell.await(command + " to end", () -> !process.isAlive());
    return process.exitValue();
  }

  void restart() {
    kill();
    earlierChars = log().length();
    process = launch();
  }

  private Process launch() {
    ProcessBuilder builder =
        new ProcessBuilder(command).directory(new File("/")).redirectErrorStream(true);
    builder.environment().putAll(variables);
    try {
      return builder.redirectOutput(ProcessBuilder.Redirect.appendTo(log.toFile())).start();
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }
}
