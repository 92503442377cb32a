package spacefs.cli.text;

import static java.util.Objects.requireNonNull;

import java.math.BigDecimal;
import java.time.Duration;
import java.util.Locale;
import java.util.Map;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import picocli.CommandLine;

/** Reads lengths of time. A bare number is seconds. */
public final class Durations implements CommandLine.ITypeConverter<Duration> {
  private static final Pattern DURATION =
      Pattern.compile("(\\d{1,6}(?:\\.\\d+)?) ?(ms|s|m|min|h|)");
  private static final Map<String, Integer> MILLIS =
      Map.of("ms", 1, "", 1000, "s", 1000, "m", 60_000, "min", 60_000, "h", 3_600_000);

  @Override
  public Duration convert(String text) {
    Matcher time = DURATION.matcher(text.strip().toLowerCase(Locale.ROOT));
    if (time.matches()) {
      long millis =
          new BigDecimal(time.group(1))
              .multiply(BigDecimal.valueOf(requireNonNull(MILLIS.get(time.group(2)))))
              .longValue();
      if (millis > 0) {
        return Duration.ofMillis(millis);
      }
    }
    throw new CommandLine.TypeConversionException(
        "'" + text + "' is not a length of time; write one like 30s, 500ms or 2m");
  }
}
