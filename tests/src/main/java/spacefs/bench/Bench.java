package spacefs.bench;

import com.google.gson.Gson;
import com.google.gson.GsonBuilder;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.EnumSet;
import java.util.List;
import java.util.Locale;
import java.util.concurrent.Callable;
import java.util.stream.Stream;
import picocli.CommandLine;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;

@Command(
    name = "bench",
    mixinStandardHelpOptions = true,
    showDefaultValues = true,
    description =
        "Runs workloads on spacefs and its rivals, and checks every byte. Needs root. Exits with 1 if a target is missed or spacefs fails.")
public final class Bench implements Callable<Integer> {
  enum Name {
    HERD,
    SCALING,
    IMAGES,
    WARM,
    STREAM,
    RANDOM,
    BURST,
    UNTAR,
    STAT,
    PREFETCH,
    IDLE,
    FACES,
    OLAP,
    SPARK,
    UNPACK,
    RSYNC,
    REMOVE,
    CLONE,
    CREATES,
    IMPORTS,
    WALK,
    LINES,
    RECORDS,
    CHECKPOINT,
    READ,
    MILLIONS,
    EVERYDAY;

    Stream<Name> expand() {
      return this == EVERYDAY ? EnumSet.range(UNPACK, WALK).stream() : Stream.of(this);
    }

    @Override
    public String toString() {
      return name().toLowerCase(Locale.ROOT);
    }
  }

  record Report(
      int version, String machine, double scale, int megabitsPerSecond, List<Outcome> workloads) {}

  @Parameters(
      paramLabel = "WORKLOAD",
      description =
          "Any of these. Also: everyday, for those from unpack to walk; and millions, a walk of 2 million files.")
  private List<Name> workloads = List.copyOf(EnumSet.range(Name.HERD, Name.READ));

  @Option(
      names = "--on",
      split = ",",
      paramLabel = "FILESYSTEM",
      description = "Where to run them.")
  private List<Contender> contenders = List.of(Contender.values());

  @Option(
      names = "--runs",
      description =
          "Measured runs, after warm-ups on other files. A rival is not run again after a run of 30 s, or of 15 s if another rival was faster.")
  private int runs = 3;

  @Option(
      names = "--scale",
      description = "The share of the full data size. The targets are meant for 1.")
  private double scale = 1;

  @Option(
      names = "--mbit",
      description = "The speed of a shaped link, each way. Some workloads take a share of it.")
  private int megabitsPerSecond = 400;

  @Option(names = "--json", paramLabel = "FILE", description = "Where to write every figure.")
  private Path json = Path.of("bench.json");

  @Option(names = "--chart", paramLabel = "FILE", description = "Where to draw the times, as SVG.")
  private Path chart = Path.of("bench.svg");

  @Option(names = "--table", paramLabel = "FILE", description = "Where to write Markdown tables.")
  private Path table = Path.of("bench.md");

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
    for (Name name : workloads.stream().flatMap(Name::expand).toList()) {
      Outcome outcome =
          new Trial(name.toString(), workload(name), megabitsPerSecond)
              .run(contenders, runs, scale);
      outcomes.add(outcome);
      System.out.println(outcome.text());
      Files.writeString(
          json, gson.toJson(new Report(1, machine, scale, megabitsPerSecond, outcomes)) + "\n");
      Files.writeString(chart, Chart.of(outcomes, scale));
      Files.writeString(table, Markdown.of(outcomes, contenders));
    }
    return outcomes.stream().allMatch(Outcome::passed) ? 0 : 1;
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
      case SCALING -> new Scaling();
      case RANDOM -> new RandomReads();
      case STAT -> new StatStorm(runs);
      case IDLE -> new Idle();
      case FACES -> new Faces();
      case OLAP -> new Olap();
      case SPARK -> new Spark();
      case UNPACK -> new Unpack();
      case RSYNC -> new Rsync();
      case REMOVE -> new Remove();
      case CLONE -> new Clone();
      case CREATES -> new Creates();
      case IMPORTS -> new Imports();
      case WALK -> new Walk(runs);
      case MILLIONS -> new Millions(runs);
      case LINES -> SequentialWrites.LINES;
      case RECORDS -> SequentialWrites.RECORDS;
      case CHECKPOINT -> SequentialWrites.CHECKPOINT;
      case READ -> new ColdRead();
      case EVERYDAY -> throw new IllegalArgumentException("everyday names several workloads");
    };
  }
}
