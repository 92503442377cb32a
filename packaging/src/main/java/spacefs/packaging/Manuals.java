package spacefs.packaging;

import com.google.common.collect.Iterables;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Locale;
import picocli.CommandLine;
import picocli.CommandLine.Model.CommandSpec;
import picocli.CommandLine.Model.OptionSpec;
import spacefs.cli.Main;

/** Writes the manual pages and bash's completion from the commands' own help. */
public final class Manuals {
  private Manuals() {}

  /** The argument is the {@code share} directory to fill. */
  public static void main(String[] args) throws IOException {
    Path share = Path.of(args[0]);
    CommandLine spacefs = Main.commandLine();
    Files.writeString(
        Files.createDirectories(share.resolve("bash-completion/completions")).resolve("spacefs"),
        picocli.AutoComplete.bash("spacefs", spacefs));
    Path pages = Files.createDirectories(share.resolve("man/man1"));
    for (CommandSpec command :
        Iterables.concat(
            List.of(spacefs.getCommandSpec()), subcommands(spacefs.getCommandSpec()))) {
      Files.writeString(pages.resolve(command.qualifiedName("-") + ".1"), page(command));
    }
  }

  private static List<CommandSpec> subcommands(CommandSpec command) {
    return command.subcommands().values().stream()
        .distinct()
        .map(CommandLine::getCommandSpec)
        .filter(each -> !each.usageMessage().hidden())
        .toList();
  }

  private static String page(CommandSpec command) {
    CommandLine.Help help =
        new CommandLine.Help(
            command, CommandLine.Help.defaultColorScheme(CommandLine.Help.Ansi.OFF));
    String name = command.qualifiedName("-");
    String description = String.join(" ", command.usageMessage().description());
    StringBuilder page =
        new StringBuilder(".TH " + name.toUpperCase(Locale.ROOT) + " 1 \"\" spacefs\n.ad l\n.nh\n");
    page.append(".SH NAME\n")
        .append(text(name + " - " + description.replaceFirst("\\.( .*)?$", "")));
    page.append(".SH SYNOPSIS\n").append(text(help.synopsis(0).strip().replaceAll("\\s+", " ")));
    page.append(".SH DESCRIPTION\n").append(text(description));
    page.append(".SH ARGUMENTS\n");
    command
        .positionalParameters()
        .forEach(each -> page.append(item(each.paramLabel(), each.description())));
    for (OptionSpec option : command.options()) {
      page.append(
          item(
              String.join(", ", option.names())
                  + (option.arity().max() > 0 ? " " + option.paramLabel() : ""),
              option.description()));
    }
    if (command.parent() == null) {
      page.append(".SH COMMANDS\n");
      subcommands(command)
          .forEach(
              each ->
                  page.append(
                      item(each.qualifiedName("-") + "(1)", each.usageMessage().description())));
    }
    String examples =
        String.join("\n", command.usageMessage().footer())
            .replaceFirst("^%nExample: ", "")
            .formatted();
    if (!examples.isBlank()) {
      page.append(".SH EXAMPLES\n.nf\n").append(text(examples.stripIndent())).append(".fi\n");
    }
    return page.append(".SH SEE ALSO\n")
        .append(text("spacefs(1), and the manual in share/doc/spacefs."))
        .toString();
  }

  private static String item(String term, String... description) {
    return ".TP\n.B " + text(term) + text(String.join(" ", description));
  }

  /** Keeps roff from taking any of it for a request. */
  private static String text(String plain) {
    return plain.replace("\\", "\\e").replace("-", "\\-").replaceAll("(?m)^(?=[.'])", "\\\\&")
        + "\n";
  }
}
