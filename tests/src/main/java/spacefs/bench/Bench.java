package spacefs.bench;

import com.google.gson.Gson;
import com.google.gson.GsonBuilder;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.concurrent.Callable;
import picocli.CommandLine;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;
import spacefs.cli.text.Table;
import spacefs.cluster.Sandbox;
import spacefs.cluster.Shell;

@Command(
    name = "bench",
    mixinStandardHelpOptions = true,
    showDefaultValues = true,
    description =
        "Runs workloads on spacefs and its rivals, and checks every byte. Needs root. Exits with 1 if a target is missed.")
public final class Bench implements Callable<Integer> {
  /** Runs on other files and before any link is shaped, since real daemons are long-running. */
  private static final int WARM_UPS = 2;

  enum Name {
    HERD,
    IMAGES,
    WARM,
    STREAM,
    BURST,
    UNTAR,
    PREFETCH
  }

  record Outcome(String workload, List<Results.Spread> figures, List<Target> targets) {}

  record Report(
      int version, String machine, double scale, int megabitsPerSecond, List<Outcome> workloads) {}

  @Parameters(
      paramLabel = "WORKLOAD",
      description = "herd, images, warm, stream, burst, untar or prefetch.")
  private List<Name> workloads = List.of(Name.values());

  @Option(
      names = "--on",
      split = ",",
      paramLabel = "FILESYSTEM",
      description = "Where to run them.")
  private List<Contender> contenders = List.of(Contender.values());

  @Option(
      names = "--runs",
      description = "Measured runs, after two that warm the daemons up on other files.")
  private int runs = 3;

  @Option(
      names = "--scale",
      description = "The share of the full data size. The targets are meant for 1.")
  private double scale = 1;

  @Option(names = "--mbit", description = "The speed of every shaped link, each way.")
  private int megabitsPerSecond = 400;

  @Option(names = "--json", paramLabel = "FILE", description = "Where to write every figure.")
  private Path json = Path.of("bench.json");

  @Option(names = "--chart", paramLabel = "FILE", description = "Where to draw the times, as SVG.")
  private Path chart = Path.of("bench.svg");

  public static void main(String[] args) {
    System.exit(
        new CommandLine(new Bench()).setCaseInsensitiveEnumValuesAllowed(true).execute(args));
  }

  @Override
  public Integer call() throws IOException {
    if (runs < 1 || scale <= 0 || megabitsPerSecond < 1) {
      System.err.println("bench: --runs, --scale and --mbit must be above zero.");
      return CommandLine.ExitCode.USAGE;
    }
    String machine =
        "%d cores, Linux %s, Java %s"
            .formatted(
                Runtime.getRuntime().availableProcessors(),
                System.getProperty("os.version"),
                Runtime.version());
    Gson gson = new GsonBuilder().setPrettyPrinting().disableHtmlEscaping().create();
    List<Outcome> outcomes = new ArrayList<>();
    for (Name name : workloads) {
      Workload workload = workload(name);
      Results results = measure(workload);
      List<Target> targets =
          workload.targets(results).stream()
              .filter(target -> !Double.isNaN(target.measured()))
              .toList();
      Outcome outcome =
          new Outcome(name.name().toLowerCase(Locale.ROOT), results.spreads(), targets);
      outcomes.add(outcome);
      print(outcome);
      Files.writeString(
          json, gson.toJson(new Report(1, machine, scale, megabitsPerSecond, outcomes)) + "\n");
      Files.writeString(chart, Chart.of(outcomes));
    }
    return outcomes.stream().flatMap(outcome -> outcome.targets().stream()).allMatch(Target::met)
        ? 0
        : 1;
  }

  private Workload workload(Name name) {
    return switch (name) {
      case HERD -> new Herd();
      case IMAGES -> new Images();
      case WARM -> new Warm();
      case STREAM -> new Streaming();
      case BURST -> new Burst(megabitsPerSecond);
      case UNTAR -> new Untar();
      case PREFETCH -> new Prefetching();
    };
  }

  private Results measure(Workload workload) throws IOException {
    Results results = new Results();
    try (Sandbox data = new Sandbox()) {
      List<Workload.Run> prepared = new ArrayList<>();
      for (int run = 0; run < WARM_UPS + runs; run++) {
        prepared.add(
            workload.prepare(
                data.directory("export"), data.directory("scratch"), "run" + run, scale));
      }
      for (Contender contender : contenders.stream().filter(workload::suits).toList()) {
        try (Testbed bed =
            new Testbed(
                data.directory(workload.writes() ? contender.toString() : "export"),
                workload.nodes())) {
          contender.deploy(bed);
          for (int run = 0; run < WARM_UPS + runs; run++) {
            if (run == WARM_UPS && workload.isShaped()) {
              bed.shape(megabitsPerSecond);
            }
            // So that no run pays for writing out what came before it.
            new Shell()
                .within(Duration.ofMinutes(10))
                .run(List.of("sync", "-f", bed.export.toString()));
            Map<String, Double> figures = prepared.get(run).measure(bed);
            if (run >= WARM_UPS) {
              results.add(contender, figures);
            }
            if (workload.writes()) {
              bed.awaitQuiet(contender.writeDelay());
            }
          }
        }
      }
    }
    return results;
  }

  private static void print(Outcome outcome) {
    Table table =
        new Table().row(outcome.workload().toUpperCase(Locale.ROOT), "", "median", "least", "most");
    outcome
        .figures()
        .forEach(
            row ->
                table.row(
                    row.filesystem(),
                    row.figure(),
                    number(row.median()),
                    number(row.least()),
                    number(row.most())));
    outcome
        .targets()
        .forEach(
            target ->
                table.row(
                    target.met() ? "met" : "MISSED",
                    target.what(),
                    number(target.measured()),
                    "",
                    "",
                    target.bound()));
    System.out.println(table);
  }

  private static String number(double value) {
    return String.format(Locale.ROOT, value < 100 ? "%.2f" : "%.0f", value);
  }
}
