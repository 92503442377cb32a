package spacefs.cli.text;

import java.math.BigDecimal;
import java.math.BigInteger;
import java.util.Locale;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import picocli.CommandLine;

/** Reads and writes sizes. Every unit is a power of 1024, however it is spelt. */
public final class Sizes implements CommandLine.ITypeConverter<Long> {
  private static final String UNITS = "KMGTP";
  private static final Pattern SIZE =
      Pattern.compile("(\\d+(?:\\.\\d+)?|\\.\\d+) ?(?:([KMGTP])(?:I?B|I)?|B)?");

  @Override
  public Long convert(String text) {
    Matcher size = SIZE.matcher(text.strip().toUpperCase(Locale.ROOT));
    if (size.matches()) {
      int shift = size.group(2) == null ? 0 : 10 * (UNITS.indexOf(size.group(2)) + 1);
      BigInteger bytes =
          new BigDecimal(size.group(1)).multiply(BigDecimal.valueOf(1L << shift)).toBigInteger();
      if (bytes.bitLength() < Long.SIZE - 1) {
        return bytes.longValue();
      }
    }
    throw new CommandLine.TypeConversionException(
        "'" + text + "' is not a size; write one like 512M, 2GiB or 1.5g");
  }

  public static String format(long bytes) {
    if (bytes < 1024) {
      return bytes + " B";
    }
    int unit = Math.min(UNITS.length(), (Long.SIZE - 1 - Long.numberOfLeadingZeros(bytes)) / 10);
    return String.format(
        Locale.ROOT, "%.1f %ciB", bytes / Math.pow(1024, unit), UNITS.charAt(unit - 1));
  }
}
