package spacefs.cli.cache;

import static java.nio.charset.StandardCharsets.UTF_8;
import static spacefs.libc.Libc.C;

import com.google.common.base.Splitter;
import java.io.IOException;
import java.nio.charset.StandardCharsets;
import java.nio.file.DirectoryStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.OptionalInt;
import java.util.stream.Stream;
import jnr.ffi.Memory;
import jnr.ffi.Pointer;
import jnr.ffi.Runtime;
import spacefs.cli.text.Table;
import spacefs.core.Errno;
import spacefs.libc.Libc;

/**
 * Turns this process into a job. A child with a JVM in front of it would get a terminal's and a
 * scheduler's signals twice and others never, would lose the descriptors that MPI passes down, and
 * would outlive a SIGKILL.
 */
public final class Exec {
  private static final int CANNOT_RUN = 126;
  private static final int NOT_FOUND = 127;
  private static final int SIG_SETMASK = 2;
  private static final int SIGSET_BYTES = 128;
  private static final int F_SETFD = 2;
  private static final int FD_CLOEXEC = 1;

  /** The launcher sets these for the JVM, and keeps the user's under this prefix. */
  private static final List<String> LAUNCHER_VARIABLES = List.of("LC_ALL", "MALLOC_ARENA_MAX");

  private static final String SAVED = "SPACEFS_USER_";

  private Exec() {}

  /** If the program is sure not to run, says why and returns the status that a shell would give. */
  static OptionalInt refuse(String program) {
    if (program.indexOf('\uFFFD') >= 0) {
      return OptionalInt.empty(); // Java cannot name that file.
    }
    List<Path> found =
        (program.contains("/")
                ? Stream.of(Path.of(program))
                : Splitter.on(':')
                    .splitToStream(System.getenv().getOrDefault("PATH", "/bin:/usr/bin"))
                    .map(directory -> Path.of(directory, program)))
            .filter(Files::exists)
            .toList();
    if (program.isEmpty() || found.isEmpty()) {
      return OptionalInt.of(notFound(program));
    }
    return found.stream().anyMatch(file -> Files.isRegularFile(file) && Files.isExecutable(file))
        ? OptionalInt.empty()
        : OptionalInt.of(cannotRun(program, Errno.EACCES));
  }

  private static int notFound(String program) {
    System.err.println(
        "spacefs: There is no command '"
            + Table.printable(program)
            + "'; check its name and PATH.");
    return NOT_FOUND;
  }

  /**
   * Runs the last {@code count} words of this process's command line, byte for byte. Returns only
   * if it cannot, with the status that a shell would give.
   */
  static int replaceWithLastArguments(int count) throws IOException {
    String line = Files.readString(Path.of("/proc/self/cmdline"), StandardCharsets.ISO_8859_1);
    List<String> all = Splitter.on('\0').splitToList(line.substring(0, line.length() - 1));
    List<String> words = all.subList(all.size() - count, all.size());

    Runtime runtime = Runtime.getRuntime(C);
    int tableBytes = (count + 1) * runtime.addressSize();
    Pointer arguments = Memory.allocateDirect(runtime, tableBytes + line.length(), true);
    for (int i = 0, at = tableBytes; i < count; at += words.get(i++).length() + 1) {
      byte[] word = words.get(i).getBytes(StandardCharsets.ISO_8859_1);
      arguments.put(at, word, 0, word.length);
      arguments.putAddress((long) i * runtime.addressSize(), arguments.address() + at);
    }
    restoreEnvironment();
    closeJarsOnExec();
    // The JVM blocks SIGQUIT on its threads, and a mask survives an exec.
    C.sigprocmask(SIG_SETMASK, new byte[SIGSET_BYTES], 0);
    C.execvp(arguments.slice(tableBytes), arguments);

    int errno = Libc.errno();
    String program = new String(words.get(0).getBytes(StandardCharsets.ISO_8859_1), UTF_8);
    return errno == Errno.ENOENT ? notFound(program) : cannotRun(program, errno);
  }

  private static int cannotRun(String program, int errno) {
    System.err.println(
        "spacefs: Cannot run '"
            + Table.printable(program)
            + "' ("
            + Errno.describe(errno)
            + "); check that it is executable.");
    return CANNOT_RUN;
  }

  private static void restoreEnvironment() {
    for (String name : LAUNCHER_VARIABLES) {
      String saved = System.getenv(SAVED + name);
      if (saved != null && saved.isEmpty()) {
        C.unsetenv(name);
      } else if (saved != null) {
        C.setenv(name, saved, 1);
      }
      C.unsetenv(SAVED + name);
    }
  }

  private static void closeJarsOnExec() throws IOException {
    try (DirectoryStream<Path> descriptors = Files.newDirectoryStream(Path.of("/proc/self/fd"))) {
      for (Path link : descriptors) {
        int descriptor = Integer.parseInt(link.getFileName().toString());
        String target = link.toFile().getCanonicalPath();
        if (descriptor > 2 && (target.endsWith(".jar") || target.endsWith("/lib/modules"))) {
          C.fcntl(descriptor, F_SETFD, FD_CLOEXEC);
        }
      }
    }
  }
}
