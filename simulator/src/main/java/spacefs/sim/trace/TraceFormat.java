package spacefs.sim.trace;

import java.math.BigDecimal;
import java.util.Arrays;
import java.util.List;
import java.util.Locale;
import spacefs.sim.report.Csv;

/** The CSV form of a trace, which docs/simulator.md describes. */
public final class TraceFormat {
  static final String MARK = "# spacefs trace ";
  static final String VERSION = "1";

  /** The columns, in the order in which they are written. */
  enum Column {
    TIME_S,
    NODE,
    OP,
    FILE,
    VERSION,
    FILE_BYTES,
    OFFSET,
    LENGTH;

    boolean isOptional() {
      return this == OP || this == VERSION || this == FILE_BYTES;
    }

    @Override
    public String toString() {
      return name().toLowerCase(Locale.ROOT);
    }
  }

  private TraceFormat() {}

  public static String header() {
    return MARK + VERSION + "\n" + Csv.line(Arrays.asList(Column.values()));
  }

  /**
   * Times keep 15 digits and versions start with a letter, so that a spreadsheet changes neither.
   */
  public static String line(
      long epochMicros,
      String node,
      boolean write,
      String file,
      long version,
      long fileBytes,
      long offset,
      int length) {
    return Csv.line(
        List.of(
            BigDecimal.valueOf(epochMicros / 10, 5),
            node,
            write ? "write" : "read",
            file,
            "v" + Long.toHexString(version),
            fileBytes,
            offset,
            length));
  }
}
