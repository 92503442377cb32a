package spacefs.cli.cache;

import static com.google.common.base.Preconditions.checkState;
import static java.util.Objects.requireNonNull;

import java.io.IOException;
import java.nio.file.Path;
import java.util.List;
import java.util.OptionalInt;
import java.util.concurrent.Callable;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Model.CommandSpec;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;
import picocli.CommandLine.Spec;
import spacefs.cli.text.Progress;
import spacefs.node.blocks.admin.BundleQueue;

@Command(
    name = "run",
    description = {
      "Wait until a job's files are all cached and pinned on this node, then run it.",
      "The command takes this process's place, so its signals and exit status are its own. The files are unpinned when it ends."
    },
    customSynopsis = "spacefs run --needs PATH... [--needs-from FILE] [--value N] -- COMMAND...",
    footer = "%nExample: spacefs run --needs /data/gallery /data/shard7 -- python3 match.py")
final class RunCommand implements Callable<Integer> {
  @Spec private @Nullable CommandSpec spec;

  @Option(
      names = "--needs",
      arity = "1..*",
      paramLabel = "PATH",
      description = "Files and directories on one spacefs mount.")
  private List<Path> needs = List.of();

  @Option(
      names = "--needs-from",
      paramLabel = "FILE",
      description = "A list of more paths, one to a line or separated by NULs.")
  private @Nullable Path list;

  @Option(
      names = "--value",
      paramLabel = "N",
      description = "What the job is worth, beside others that wait (default: 1).")
  private double value = 1;

  @Parameters(paramLabel = "COMMAND", description = "The job and its arguments, after --.")
  private List<String> command = List.of();

  @Override
  public Integer call() throws IOException {
    if (command.isEmpty()) {
      throw new UsageError(
          "No command was given; put it after --, as in: spacefs run --needs DIR -- COMMAND.");
    }
    List<String> typed = requireNonNull(spec).root().commandLine().getParseResult().originalArgs();
    if (!typed.subList(Math.max(0, typed.size() - command.size()), typed.size()).equals(command)) {
      throw new UsageError(
          "The command must come last; put it after --, as in: spacefs run --needs DIR -- COMMAND.");
    }
    if (!JobActions.isValue(value)) {
      throw new UsageError(
          "--value is " + value + "; give a number above 0 and at most 1000000000.");
    }
    Selection files = Selection.of(needs, list, true);
    OptionalInt refused = Exec.refuse(command.get(0));
    if (refused.isPresent()) {
      return refused.getAsInt();
    }
    ProcessMark self = ProcessMark.of(ProcessHandle.current().pid());
    Messages.Request request =
        new Messages.Request(
            files.paths(), false, new Messages.JobSpec(String.join(" ", command), value, self));
    try (Stream<Messages.Event> events =
        files.daemon().open("run", request, Messages.Event.class)) {
      try (Progress progress = new Progress("load")) {
        checkState(
            events.anyMatch(event -> isReady(event, progress)),
            "the daemon never admitted the job");
      }
      return Exec.replaceWithLastArguments(command.size());
    }
  }

  private static boolean isReady(Messages.Event event, Progress progress) {
    BundleQueue.Status job = event.job();
    if (job == null) {
      progress.show(event.doneBytes(), event.totalBytes());
    } else if (job.state() != BundleQueue.State.RUNNING) {
      System.err.println("spacefs: Job " + job.id() + " is " + QueueCommand.explain(job) + ".");
    }
    return job != null && job.state() == BundleQueue.State.RUNNING;
  }
}
