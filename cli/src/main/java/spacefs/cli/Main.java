package spacefs.cli;

import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import org.slf4j.LoggerFactory;
import picocli.CommandLine;
import picocli.CommandLine.Command;
import picocli.CommandLine.ParameterException;
import picocli.CommandLine.ScopeType;
import picocli.CommandLine.UnmatchedArgumentException;
import spacefs.cli.cache.CacheCommands;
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
  public static void main(String[] args) {
    // gRPC logs every failed connection there, with a stack trace. The daemons say what matters.
    System.setProperty("java.util.logging.config.file", "/dev/null");
    System.exit(run(args));
  }

  static int run(String... args) {
    CommandLine spacefs = new CommandLine(new Main());
    List<Class<?>> commands =
        new ArrayList<>(
            List.of(
                KeygenCommand.class,
                ServeCommand.class,
                MountCommand.class,
                UmountCommand.class,
                SyncCommand.class,
                StatusCommand.class,
                RecoverCommand.class,
                DemoCommand.class,
                Rehearsal.class));
    commands.addAll(CacheCommands.subcommands());
    // Reading a command's annotations takes a good part of a short command's time.
    List<Class<?>> named =
        commands.stream()
            .filter(
                command ->
                    args.length > 0 && command.getAnnotation(Command.class).name().equals(args[0]))
            .toList();
    (named.isEmpty() ? commands : named).forEach(spacefs::addSubcommand);
    return spacefs
        .registerConverter(Path.class, Background::resolve)
        .registerConverter(Duration.class, new Durations())
        .setExpandAtFiles(false)
        .setCaseInsensitiveEnumValuesAllowed(true)
        .setParameterExceptionHandler((failure, given) -> mistyped(failure))
        .setExecutionExceptionHandler((failure, command, parsed) -> failed(failure))
        .execute(args);
  }

  @Override
  public String[] getVersion() {
    return new String[] {"spacefs " + Main.class.getPackage().getImplementationVersion()};
  }

  private static int mistyped(ParameterException failure) {
    CommandLine command = failure.getCommandLine();
    if (command.getParent() == null && !(failure instanceof UnmatchedArgumentException)) {
      command.usage(System.err);
    } else if (failure.getCause() instanceof UserError cause) {
      complain(String.valueOf(cause.getMessage()));
    } else if (failure.getCause() instanceof CommandLine.TypeConversionException) {
      complain(failure.getMessage() + ".");
    } else if (failure instanceof UnmatchedArgumentException unknown
        && !unknown.getSuggestions().isEmpty()) {
      complain(failure.getMessage() + "; did you mean " + unknown.getSuggestions().get(0) + "?");
    } else {
      complain(
          failure.getMessage() + "; see " + command.getCommandSpec().qualifiedName() + " --help.");
    }
    return CommandLine.ExitCode.USAGE;
  }

  private static int failed(Exception failure) {
    if (failure instanceof UserError || failure instanceof FsException) {
      complain(String.valueOf(failure.getMessage()));
    } else {
      LoggerFactory.getLogger(Main.class).error("The command failed unexpectedly", failure);
      complain("Failed unexpectedly (" + failure + "); please report this.");
    }
    return CommandLine.ExitCode.SOFTWARE;
  }

  private static void complain(String sentence) {
    if (Background.isDaemon()) {
      Background.report(Table.printable(sentence));
    } else {
      System.err.println("spacefs: " + Table.printable(sentence));
    }
  }
}
