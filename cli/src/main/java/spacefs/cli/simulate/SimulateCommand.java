package spacefs.cli.simulate;

import static java.util.Objects.requireNonNull;

import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Mixin;
import picocli.CommandLine.Model.CommandSpec;
import picocli.CommandLine.Model.OptionSpec;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;
import picocli.CommandLine.Spec;
import spacefs.core.UserError;
import spacefs.sim.report.Report;
import spacefs.sim.study.Paper;
import spacefs.sim.trace.Workload;

@Command(
    name = "simulate",
    description = "Replay a trace on clusters of other sizes, or run a paper's experiments.",
    sortOptions = false,
    footer =
        "%nExample: spacefs simulate node*.csv --nodes 4,16,64 --cache-size 1G,2G --html report.html")
public final class SimulateCommand implements Runnable {
  @Parameters(
      paramLabel = "TRACE",
      description = "Files from spacefs trace, which are merged by time.")
  private List<Path> traces = new ArrayList<>();

  @Option(
      names = "--paper",
      split = ",",
      paramLabel = "NAME",
      description = "Run the experiments of: ${COMPLETION-CANDIDATES}.")
  private List<Paper> papers = new ArrayList<>();

  @Option(
      names = "--generate",
      paramLabel = "KIND",
      description = "Replay a generated trace: ${COMPLETION-CANDIDATES}.")
  private @Nullable Workload workload;

  @Mixin private SweepOptions sweep = new SweepOptions();

  @Option(
      names = "--seed",
      paramLabel = "N",
      description = "The same seed gives the same results (default: 1).")
  private long seed = 1;

  @Mixin private Outputs outputs = new Outputs();

  @Spec private @Nullable CommandSpec spec;

  @Override
  public void run() {
    if (Stream.of(!traces.isEmpty(), !papers.isEmpty(), workload != null)
            .filter(given -> given)
            .count()
        != 1) {
      throw new UserError(
          "Give one thing to simulate: trace files, --generate KIND or --paper NAME.");
    }
    outputs.check(traces);
    try {
      outputs.write(papers.isEmpty() ? List.of(sweep()) : reproduce());
    } catch (OutOfMemoryError e) {
      throw new UserError(
          "The simulation does not fit in memory; shorten the trace, or set SPACEFS_JAVA_OPTS=-Xmx with a larger size.",
          e);
    }
  }

  private List<Report> reproduce() {
    Set<String> allowed = Set.of("--paper", "--seed", "--json", "--csv", "--html", "--update");
    for (OptionSpec option : requireNonNull(spec).commandLine().getParseResult().matchedOptions()) {
      if (!allowed.contains(option.longestName())) {
        throw new UserError(
            "A paper sets its own parameters; drop "
                + option.longestName()
                + ", or use --generate.");
      }
    }
    List<Report> reports = new ArrayList<>();
    for (Paper paper : papers) {
      System.err.println("Running " + paper + ".");
      reports.add(paper.run(seed));
    }
    return reports;
  }

  private Report sweep() {
    return workload != null ? sweep.run(workload, seed) : sweep.run(traces, seed);
  }
}
