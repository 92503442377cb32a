package spacefs.bench;

import static com.google.common.base.Preconditions.checkState;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.io.IOException;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Arrays;
import java.util.Collections;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import spacefs.cluster.Shell;
import spacefs.cluster.Spacefs;

/**
 * A program from {@code examples/} on four nodes, cold and then warm. Each time it must give the
 * answer that it gave on the local disk. Every run has a copy of the same input.
 */
abstract class Application implements Workload {
  static final Path EXAMPLES = Spacefs.LAUNCHER.resolve("../../examples").normalize();
  static final int NODES = 4;

  private static final String INPUT = "input";

  private String answer = "";

  /** Makes the input in a local directory. */
  abstract void generate(Path input, double scale) throws IOException;

  /**
   * Does the job, and returns its answer.
   *
   * @param roots where each node sees the shared directory
   * @param input the name there of what {@link #generate} made
   * @param output a name there that is not yet taken
   */
  abstract String job(List<Path> roots, String input, String output);

  /** Fails unless the local disk's answer makes sense. */
  abstract void judge(Path input, String answer) throws IOException;

  @Override
  public final int nodes() {
    return NODES;
  }

  /** The nodes share one machine's processors, which at full speed would be the limit. */
  @Override
  public final double linkShare() {
    return 1.0 / 25;
  }

  @Override
  public final Run prepare(Round round) throws IOException {
    Path input = round.scratch().resolve(INPUT);
    if (answer.isEmpty()) {
      generate(input, round.scale());
      answer = job(Collections.nCopies(NODES, round.scratch()), INPUT, "output");
      judge(input, answer);
    }
    run("cp", "-r", input, round.export().resolve(round.name()));
    long inputBytes = Long.parseLong(run("du", "-sb", input).replaceFirst("(?s)\\s.*", ""));
    return bed -> {
      Map<String, Double> figures =
          new LinkedHashMap<>(bed.time(inputBytes, () -> check(bed, round, "cold")));
      if (!round.isWarmUp()) {
        figures.put(WARM, Workload.seconds(() -> check(bed, round, "warm")));
      }
      return figures;
    };
  }

  private void check(Testbed bed, Round round, String pass) {
    String output = String.join("-", round.name(), bed.contender.toString(), pass);
    String found = job(bed.mounts, round.name(), output);
    checkState(
        found.equals(answer),
        "The answer differs from the local disk's; it has %s lines, and should have %s",
        found.lines().count(),
        answer.lines().count());
  }

  /** Runs a program that must succeed, and returns its output. It fails in the program's words. */
  @CanIgnoreReturnValue
  static String run(Object... command) {
    List<String> words = Arrays.stream(command).map(Object::toString).toList();
    Shell.Result result = new Shell().within(Duration.ofMinutes(3)).attempt(words);
    checkState(
        result.status() == 0, "%s\n%s gave %s", result.err().strip(), words, result.status());
    return result.out();
  }
}
