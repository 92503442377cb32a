package spacefs.cli;

import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Collection;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;
import org.slf4j.LoggerFactory;
import picocli.CommandLine;
import picocli.CommandLine.Command;
import picocli.CommandLine.ExitCode;
import picocli.CommandLine.Model.CommandSpec;
import picocli.CommandLine.Option;
import picocli.CommandLine.ParameterException;
import picocli.CommandLine.ScopeType;
import picocli.CommandLine.UnmatchedArgumentException;
import spacefs.cli.admin.EvictNodeCommand;
import spacefs.cli.admin.NodesCommand;
import spacefs.cli.admin.StatusCommand;
import spacefs.cli.admin.TopCommand;
import spacefs.cli.cache.CacheCommands;
import spacefs.cli.cache.UsageError;
import spacefs.cli.config.ConfigFile;
import spacefs.cli.daemon.Background;
import spacefs.cli.simulate.SimulateCommand;
import spacefs.cli.simulate.TraceCommand;
import spacefs.cli.text.Durations;
import spacefs.cli.text.Table;
import spacefs.core.FsException;
import spacefs.core.UserError;

/** The entry point. It exits with 0 for success, 1 for a failure and 2 for a mistyped command. */
@Command(
    name = "spacefs",
    description = "A cooperative caching filesystem for compute clusters.",
    mixinStandardHelpOptions = true,
    versionProvider = Main.class,
    scope = ScopeType.INHERIT)
public final class Main implements CommandLine.IVersionProvider {
  @Option(
      names = ConfigFile.FLAG,
      paramLabel = "FILE",
      scope = ScopeType.INHERIT,
      description =
          "Flags to use where the command line gives none (default: spacefs.conf beside the default key).")
  @SuppressWarnings("UnusedVariable") // The file is read before the command line is parsed.
  private @Nullable String config;

  public static void main(String[] args) {
    // gRPC logs every failed connection there, with a stack trace. The daemons say what matters.
    System.setProperty("java.util.logging.config.file", "/dev/null");
    // No flag has such a type, and looking for them loads a hundred classes.
    System.setProperty("picocli.converters.excludes", "java[.](sql|time|net)[.].*");
    System.setProperty("picocli.disable.closures", "true");
    System.exit(run(args));
  }

  static int run(String... args) {
    Map<String, Class<?>> commands = commands();
    String name = args.length == 0 ? "" : args[0];
    Class<?> named = commands.get(name);
    // Reading a command's annotations takes a good part of a short command's time.
    CommandLine spacefs = commandLine(named == null ? commands.values() : List.of(named));
    try {
      List<String> typed = List.of(args);
      ConfigFile file =
          named == null || typed.equals(List.of(name, "--help"))
              ? null
              : configFile(typed, commands);
      return spacefs
          .setParameterExceptionHandler(
              (failure, given) ->
                  mistyped(failure, file == null ? "" : file.origin(failure.getArgSpec())))
          .setExecutionExceptionHandler((failure, command, parsed) -> failed(failure))
          .execute((file == null ? typed : file.apply(name, typed)).toArray(String[]::new));
    } catch (UserError e) {
      complain(String.valueOf(e.getMessage()));
      return ExitCode.USAGE;
    }
  }

  /** Every command, for the manual pages and the shell's completion. */
  public static CommandLine commandLine() {
    return commandLine(commands().values());
  }

  private static CommandLine commandLine(Collection<Class<?>> commands) {
    CommandLine spacefs = new CommandLine(new Main());
    commands.forEach(spacefs::addSubcommand);
    return spacefs
        .registerConverter(Path.class, Background::resolve)
        .registerConverter(Duration.class, new Durations())
        .setExpandAtFiles(false)
        .setCaseInsensitiveEnumValuesAllowed(true);
  }

  private static Map<String, Class<?>> commands() {
    List<Class<?>> commands =
        new ArrayList<>(
            List.of(
                KeygenCommand.class,
                ServeCommand.class,
                MountCommand.class,
                UmountCommand.class,
                SyncCommand.class,
                StatusCommand.class,
                NodesCommand.class,
                TopCommand.class,
                DoctorCommand.class,
                EvictNodeCommand.class,
                RecoverCommand.class,
                TraceCommand.class,
                SimulateCommand.class,
                DemoCommand.class,
                ClassDataTrainingRun.class));
    commands.addAll(CacheCommands.subcommands());
    Map<String, Class<?>> byName = new LinkedHashMap<>();
    commands.forEach(command -> byName.put(command.getAnnotation(Command.class).name(), command));
    return byName;
  }

  private static @Nullable ConfigFile configFile(
      List<String> arguments, Map<String, Class<?>> commands) {
    String chosen =
        ConfigFile.namedIn(arguments).orElse(System.getenv().getOrDefault("SPACEFS_CONFIG", ""));
    if (chosen.isEmpty() && !Files.exists(Places.config())) {
      return null;
    }
    Map<String, CommandSpec> specs = new HashMap<>();
    try {
      return new ConfigFile(
          chosen.isEmpty() ? Places.config() : Background.resolve(chosen),
          commands.keySet(),
          name ->
              specs.computeIfAbsent(
                  name, unused -> new CommandLine(commands.get(name)).getCommandSpec()));
    } catch (CommandLine.TypeConversionException e) {
      throw new UserError("For the config file, " + e.getMessage() + ".", e);
    }
  }

  @Override
  public String[] getVersion() {
    return new String[] {"spacefs " + Main.class.getPackage().getImplementationVersion()};
  }

  private static int mistyped(ParameterException failure, String origin) {
    CommandLine command = failure.getCommandLine();
    if (command.getParent() == null && !(failure instanceof UnmatchedArgumentException)) {
      command.usage(System.err);
    } else if (failure.getCause() instanceof UserError cause) {
      complain(origin + cause.getMessage());
    } else if (failure.getCause() instanceof CommandLine.TypeConversionException) {
      complain(origin + failure.getMessage() + ".");
    } else if (failure instanceof UnmatchedArgumentException unknown
        && !unknown.getSuggestions().isEmpty()) {
      complain(failure.getMessage() + "; did you mean " + unknown.getSuggestions().get(0) + "?");
    } else {
      complain(
          origin
              + failure.getMessage()
              + "; see "
              + command.getCommandSpec().qualifiedName()
              + " --help.");
    }
    return ExitCode.USAGE;
  }

  private static int failed(Exception failure) {
    if (failure instanceof UserError
        || failure instanceof UsageError
        || failure instanceof FsException) {
      complain(String.valueOf(failure.getMessage()));
    } else {
      LoggerFactory.getLogger(Main.class).error("The command failed unexpectedly", failure);
      complain("Failed unexpectedly (" + failure + "); please report this.");
    }
    return failure instanceof UsageError ? ExitCode.USAGE : ExitCode.SOFTWARE;
  }

  private static void complain(String sentence) {
    if (Background.isDaemon()) {
      Background.report(Table.printable(sentence));
    } else {
      System.err.println("spacefs: " + Table.printable(sentence));
    }
  }
}
