package spacefs.cli.config;

import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Comparator;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.function.Function;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Model.ArgSpec;
import picocli.CommandLine.Model.CommandSpec;
import picocli.CommandLine.Model.OptionSpec;
import spacefs.core.UserError;

/** A config file, checked whole against the commands' own flags. */
public final class ConfigFile {
  public static final String FLAG = "--config";

  /** These say what one run is to do, or how it starts, so a file cannot hold them. */
  private static final Set<String> PER_RUN =
      Set.of(
          "help",
          "version",
          "config",
          "foreground",
          "save",
          "to",
          "discard",
          "salvage-log",
          "rotate",
          "new-export");

  private final List<Setting> settings;
  private final Set<String> commands;
  private final Function<String, CommandSpec> specs;
  private final Map<String, Setting> used = new HashMap<>();

  /** {@code specs} is slow, and is asked only about the commands that the file concerns. */
  public ConfigFile(Path file, Set<String> commands, Function<String, CommandSpec> specs) {
    this.settings = Setting.read(file);
    this.commands = commands;
    this.specs = specs;
    Set<List<String>> seen = new HashSet<>();
    for (Setting setting : settings) {
      check(setting);
      if (!seen.add(List.of(setting.section(), setting.key()))) {
        throw new UserError(setting.place() + setting.key() + " is set twice; remove one.");
      }
    }
  }

  /** The file that the arguments name, if they do. */
  public static Optional<String> namedIn(List<String> arguments) {
    List<String> flags = flagsOf(arguments);
    for (int i = 0; i < flags.size(); i++) {
      if (flags.get(i).startsWith(FLAG + "=")) {
        return Optional.of(flags.get(i).substring(FLAG.length() + 1));
      }
      if (flags.get(i).equals(FLAG) && i + 1 < flags.size()) {
        return Optional.of(flags.get(i + 1));
      }
    }
    return Optional.empty();
  }

  /** Returns the arguments, the first of which is {@code command}, with the file's flags added. */
  public List<String> apply(String command, List<String> arguments) {
    for (Setting setting : settings) {
      if (setting.section().isEmpty() || setting.section().equals(command)) {
        used.put("--" + setting.key(), setting);
      }
    }
    if (used.isEmpty()) {
      return arguments;
    }
    List<String> all = new ArrayList<>(arguments);
    for (OptionSpec option : specs.apply(command).options()) {
      Setting setting = used.get(option.longestName());
      if (setting != null && (option.isMultiValue() || !isGiven(option, arguments))) {
        all.add(1, option.longestName() + "=" + value(setting, option));
      }
    }
    used.keySet()
        .removeIf(
            flag -> {
              OptionSpec option = specs.apply(command).findOption(flag);
              return option == null || isGiven(option, arguments);
            });
    return all;
  }

  /** Where a flag's value came from, as the start of a sentence; empty if not from this file. */
  public String origin(@Nullable ArgSpec flag) {
    Setting setting = flag instanceof OptionSpec option ? used.get(option.longestName()) : null;
    return setting == null ? "" : setting.place();
  }

  private void check(Setting setting) {
    String section = setting.section();
    if (!section.isEmpty() && !commands.contains(section)) {
      throw new UserError(
          setting.place()
              + "there is no command ["
              + section
              + "]; did you mean ["
              + nearest(section, commands.stream())
              + "]?");
    }
    if (PER_RUN.contains(setting.key())) {
      throw new UserError(
          setting.place()
              + "--"
              + setting.key()
              + " is for one run alone; give it on the command line.");
    }
    Set<String> scope = section.isEmpty() ? commands : Set.of(section);
    if (scope.stream().noneMatch(command -> keys(command).anyMatch(setting.key()::equals))) {
      Optional<String> home =
          commands.stream()
              .filter(command -> keys(command).anyMatch(setting.key()::equals))
              .findFirst();
      throw new UserError(
          setting.place()
              + home.map(
                      command ->
                          "["
                              + section
                              + "] has no key '"
                              + setting.key()
                              + "'; move it under ["
                              + command
                              + "].")
                  .orElseGet(
                      () ->
                          "there is no key '"
                              + setting.key()
                              + "'; did you mean "
                              + nearest(
                                  setting.key(),
                                  Stream.concat(scope.stream(), commands.stream())
                                      .flatMap(this::keys))
                              + "?"));
    }
  }

  private Stream<String> keys(String command) {
    return specs.apply(command).options().stream()
        .map(option -> option.longestName().replaceFirst("^-+", ""))
        .filter(key -> !PER_RUN.contains(key));
  }

  private static String value(Setting setting, OptionSpec option) {
    if (option.type() == Path.class && !setting.value().isEmpty()) {
      return setting.file().resolveSibling(setting.value()).toString();
    }
    if (option.type() != boolean.class) {
      return option.isMultiValue() ? setting.value().replaceAll(",\\s+", ",") : setting.value();
    }
    return switch (setting.value().toLowerCase(Locale.ROOT)) {
      case "true", "yes", "on", "1" -> "true";
      case "false", "no", "off", "0" -> "false";
      default ->
          throw new UserError(
              setting.place() + setting.key() + " is '" + setting.value() + "'; write yes or no.");
    };
  }

  private static boolean isGiven(OptionSpec option, List<String> arguments) {
    return flagsOf(arguments).stream()
        .anyMatch(
            word ->
                Arrays.stream(option.names())
                    .anyMatch(name -> word.equals(name) || word.startsWith(name + "=")));
  }

  private static List<String> flagsOf(List<String> arguments) {
    return arguments.stream().takeWhile(word -> !word.equals("--")).toList();
  }

  private static String nearest(String typed, Stream<String> choices) {
    return choices
        .min(Comparator.comparingInt(choice -> editDistance(typed, choice)))
        .orElseThrow();
  }

  private static int editDistance(String a, String b) {
    int[] row = IntStream.rangeClosed(0, b.length()).toArray();
    for (int i = 1; i <= a.length(); i++) {
      int diagonal = row[0]++;
      for (int j = 1; j <= b.length(); j++) {
        int replace = diagonal + (a.charAt(i - 1) == b.charAt(j - 1) ? 0 : 1);
        diagonal = row[j];
        row[j] = Math.min(replace, Math.min(row[j], row[j - 1]) + 1);
      }
    }
    return row[b.length()];
  }
}
