package spacefs.cli;

import com.google.common.collect.Iterables;
import java.time.Duration;
import java.util.HashSet;
import java.util.List;
import java.util.Objects;
import java.util.Optional;
import java.util.Set;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine;
import spacefs.cli.text.Durations;
import spacefs.core.UserError;

/**
 * What {@code -o} asks for.
 *
 * @param kernel the options that go to the kernel as they are
 */
record MountFlags(
    boolean readOnly,
    boolean sharedCache,
    boolean fsyncToLog,
    boolean logsNames,
    boolean nonEmpty,
    @Nullable Duration softTimeout,
    List<String> kernel) {
  private static final Duration DEFAULT_TIMEOUT = Duration.ofSeconds(60);
  private static final String TIMEOUT = "timeout=";

  /** Options that undo each other, of which the last one given counts. The first is the default. */
  private static final List<List<String>> CHOICES =
      List.of(
          List.of("rw", "ro"),
          List.of("cache=private", "cache=shared"),
          List.of("fsync=server", "fsync=log"),
          List.of("names=log", "names=server"),
          List.of("hard", "soft"),
          List.of("nosuid", "suid"),
          List.of("nodev", "dev"),
          List.of("exec", "noexec"),
          List.of("allow_owner", "allow_other"));

  /** What is so already, or is meant for mount(8). */
  private static final Set<String> IGNORED =
      Set.of(
          "",
          "defaults",
          "default_permissions",
          "async",
          "atime",
          "noatime",
          "diratime",
          "nodiratime",
          "relatime",
          "auto",
          "noauto",
          "nofail",
          "_netdev");

  static MountFlags parse(List<String> options, boolean root) {
    Set<String> chosen =
        CHOICES.stream()
            .map(choice -> choice.get(0))
            .collect(Collectors.toCollection(HashSet::new));
    Duration timeout = null;
    for (String option : Iterables.concat(root ? List.of("allow_other") : List.of(), options)) {
      Optional<List<String>> choice =
          CHOICES.stream().filter(pair -> pair.contains(option)).findAny();
      if (option.startsWith(TIMEOUT)) {
        timeout = timeout(option);
      } else if (choice.isPresent() || option.equals("nonempty")) {
        choice.ifPresent(chosen::removeAll);
        chosen.add(option);
      } else if (!IGNORED.contains(option)) {
        throw new UserError(
            "There is no mount option '"
                + option
                + "'; choose from "
                + String.join(", ", Iterables.concat(CHOICES))
                + ", timeout=TIME and nonempty.");
      }
    }
    if (timeout != null && !chosen.contains("soft")) {
      throw new UserError("A time-out applies only to a soft mount; write -o soft,timeout=TIME.");
    }
    if (!root && (chosen.contains("suid") || chosen.contains("dev"))) {
      throw new UserError("Only root may mount with suid or dev; leave them out.");
    }
    return new MountFlags(
        chosen.contains("ro"),
        chosen.contains("cache=shared"),
        chosen.contains("fsync=log"),
        chosen.contains("names=log"),
        chosen.contains("nonempty"),
        chosen.contains("soft") ? Objects.requireNonNullElse(timeout, DEFAULT_TIMEOUT) : null,
        Stream.of("nosuid", "suid", "nodev", "dev", "noexec", "allow_other")
            .filter(chosen::contains)
            .toList());
  }

  private static Duration timeout(String option) {
    try {
      return new Durations().convert(option.substring(TIMEOUT.length()));
    } catch (CommandLine.TypeConversionException e) {
      throw new UserError("In -o " + option + ", " + e.getMessage() + ".", e);
    }
  }
}
