package spacefs.sim.trace;

import java.io.BufferedInputStream;
import java.io.BufferedReader;
import java.io.FileInputStream;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.math.BigDecimal;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.EnumMap;
import java.util.HashMap;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.regex.Pattern;
import org.apache.commons.csv.CSVFormat;
import org.apache.commons.csv.CSVParser;
import org.apache.commons.csv.CSVRecord;
import org.jspecify.annotations.Nullable;
import spacefs.core.UserError;
import spacefs.sim.trace.TraceFormat.Column;
import spacefs.text.Encodings;

/** Reads traces, as they were recorded or as a spreadsheet saved them, and merges them by time. */
public final class TraceReader {
  public static final int MAX_NODES = 4096;

  private static final long MAX_FILE_BYTES = 1L << 48;
  private static final int MAX_LENGTH = 1 << 30;
  private static final int HEAD_CHARS = 8192;
  private static final String NEEDED_HEADER = "time_s,node,file,offset,length";
  private static final int NEEDED_COLUMNS = 5;
  private static final Pattern SECONDS =
      Pattern.compile("\\+?(\\d{1,10}([.,]\\d{0,20})?|[.,]\\d{1,20})");
  private static final Pattern SCIENTIFIC =
      Pattern.compile("\\+?\\d{1,19}([.,]\\d{0,30})?[eE][-+]?\\d{1,3}");

  /** A spreadsheet's time whose last digit stands for more than 10^3 seconds has lost its use. */
  private static final int MAX_ROUNDED_TIME_DIGITS = 3;

  private static final Pattern WHOLE = Pattern.compile("\\+?\\d{1,18}([.,]0{1,2})?");

  private record Version(String file, String version) {}

  private final Trace trace;
  private final Map<String, Integer> nodes = new HashMap<>();
  private final Map<Version, Integer> files = new HashMap<>();
  private final Map<Column, Integer> columns = new EnumMap<>(Column.class);
  private int width;
  private String source = "";
  private long line;

  /** The first of the rows that have been taken for titles, until a header follows them. */
  private long titleLine;

  private TraceReader(String name) {
    trace = new Trace(name, true);
  }

  public static Trace read(List<Path> paths) {
    String more = paths.size() > 1 ? " and " + (paths.size() - 1) + " more" : "";
    TraceReader reader = new TraceReader(paths.get(0).getFileName() + more);
    paths.forEach(reader::add);
    if (reader.trace.size() == 0) {
      throw new UserError(
          reader.trace.name() + " holds no accesses; record while programs read the mount.");
    }
    reader.trace.sort();
    return reader.trace;
  }

  private void add(Path path) {
    source = path.toString();
    columns.clear();
    titleLine = 0;
    try (BufferedInputStream bytes = new BufferedInputStream(new FileInputStream(path.toFile()))) {
      BufferedReader text = Encodings.reader(bytes);
      parse(
          CSVFormat.RFC4180
              .builder()
              .setDelimiter(delimiterOf(text))
              .setIgnoreSurroundingSpaces(true)
              .build()
              .parse(text));
    } catch (IOException e) {
      throw new UserError("Cannot read " + e.getMessage() + "; name a readable trace file.", e);
    }
  }

  private void parse(CSVParser parser) {
    line = 1;
    try {
      for (CSVRecord record : parser) {
        take(record);
        line = parser.getCurrentLineNumber() + 1;
      }
    } catch (UncheckedIOException e) {
      throw malformed("a quote is not closed, or text follows it; mend the quotes");
    }
    if (titleLine > 0) {
      line = titleLine;
      throw malformed("there is no header; start with " + NEEDED_HEADER);
    }
  }

  /** Takes the first separator on the header's line. */
  private static char delimiterOf(BufferedReader text) throws IOException {
    char[] head = new char[HEAD_CHARS];
    text.mark(HEAD_CHARS);
    int count = Math.max(0, text.read(head));
    text.reset();
    return (char)
        new String(head, 0, count)
            .lines()
            .filter(TraceReader::isHeader)
            .flatMapToInt(String::chars)
            .filter(c -> ",;\t|".indexOf(c) >= 0)
            .findFirst()
            .orElse(',');
  }

  private static boolean isHeader(String text) {
    String lower = text.toLowerCase(Locale.ROOT);
    return Arrays.stream(Column.values()).filter(one -> lower.contains(one.toString())).count() > 2
        && lower.contains(Column.TIME_S.toString());
  }

  private void take(CSVRecord record) {
    String first = record.get(0).strip();
    if (first.startsWith(TraceFormat.MARK)) {
      String version = first.substring(TraceFormat.MARK.length());
      if (!version.equals(TraceFormat.VERSION)) {
        throw malformed(
            "this is version " + version + " of the format; use the spacefs that recorded it");
      }
      columns.clear();
    } else if (record.stream().allMatch(String::isBlank)) {
      return;
    } else if (columns.isEmpty()) {
      beforeHeader(record);
    } else {
      access(record);
    }
  }

  /** Skips comments and titles. A row that is wide enough to be an access is never a title. */
  private void beforeHeader(CSVRecord record) {
    // NumPy writes the header as a comment.
    List<String> names =
        record.stream()
            .map(name -> name.strip().replaceFirst("^#\\s*", "").toLowerCase(Locale.ROOT))
            .toList();
    long known =
        Arrays.stream(Column.values()).filter(one -> names.contains(one.toString())).count();
    if (record.get(0).strip().startsWith("#") && known < NEEDED_COLUMNS) {
      return;
    }
    if (known > 1 || names.stream().filter(name -> !name.isEmpty()).count() >= NEEDED_COLUMNS) {
      header(names);
    } else if (titleLine == 0) {
      titleLine = line;
    }
  }

  private void header(List<String> names) {
    titleLine = 0;
    width = names.size();
    for (Column column : Column.values()) {
      int at = names.indexOf(column.toString());
      if (at != names.lastIndexOf(column.toString())) {
        throw malformed("two columns are named " + column + "; remove one");
      } else if (at >= 0) {
        columns.put(column, at);
      } else if (!column.isOptional()) {
        throw malformed("the header has no column " + column + "; start with " + NEEDED_HEADER);
      }
    }
  }

  private void access(CSVRecord record) {
    if (record.stream().skip(width).anyMatch(cell -> !cell.isBlank())) {
      throw malformed(
          "the row has more cells than the header; quote a name that holds the separator");
    }
    long nanos = nanos(cell(record, Column.TIME_S));
    int node = nodes.computeIfAbsent(cell(record, Column.NODE), unused -> nodes.size());
    String op = cell(record, Column.OP).toLowerCase(Locale.ROOT);
    if (!op.isEmpty() && !op.equals("read") && !op.equals("write")) {
      throw malformed("op is '" + op + "'; write read or write");
    }
    long offset = whole(record, Column.OFFSET, 0, MAX_FILE_BYTES);
    int length = (int) whole(record, Column.LENGTH, 1, MAX_LENGTH);
    long fileBytes =
        cell(record, Column.FILE_BYTES).isEmpty()
            ? offset + length
            : whole(record, Column.FILE_BYTES, offset + length, MAX_FILE_BYTES);
    if (node >= MAX_NODES || trace.size() >= Trace.MAX_ACCESSES) {
      throw malformed(
          "the trace passes "
              + MAX_NODES
              + " nodes or "
              + Trace.MAX_ACCESSES
              + " accesses; use a part of it");
    }
    Version version = new Version(cell(record, Column.FILE), cell(record, Column.VERSION));
    int file = files.computeIfAbsent(version, added -> trace.addFile(added.file));
    trace.growFile(file, fileBytes);
    trace.add(nanos, node, file, offset, length, op.equals("write"));
  }

  private String cell(CSVRecord record, Column column) {
    int at = columns.getOrDefault(column, record.size());
    String cell = at < record.size() ? record.get(at).strip() : "";
    if (cell.isEmpty() && !column.isOptional()) {
      throw malformed(column + " is missing; fill it in or delete the row");
    }
    if (cell.indexOf(0xfffd) >= 0) {
      throw malformed(column + " is not UTF-8; save the file as CSV UTF-8");
    }
    return cell;
  }

  private long nanos(String seconds) {
    double limit = Long.MAX_VALUE / 2e9;
    BigDecimal value = number(Column.TIME_S, seconds, SECONDS, MAX_ROUNDED_TIME_DIGITS);
    if (value == null || value.doubleValue() > limit) {
      throw malformed("time_s is '" + seconds + "'; write seconds in plain digits, like 12.5");
    }
    return value.movePointRight(9).longValue();
  }

  private long whole(CSVRecord record, Column column, long least, long most) {
    String cell = cell(record, column);
    BigDecimal value = number(column, cell, WHOLE, 0);
    if (value == null
        || value.stripTrailingZeros().scale() > 0
        || value.compareTo(BigDecimal.valueOf(least)) < 0
        || value.compareTo(BigDecimal.valueOf(most)) > 0) {
      throw malformed(
          column
              + " is '"
              + cell
              + "'; write a whole number from "
              + least
              + " to "
              + most
              + " in plain digits");
    }
    return value.longValue();
  }

  /** Returns null unless the cell is in the plain form or has an exponent. */
  private @Nullable BigDecimal number(
      Column column, String cell, Pattern plain, int maxRoundedDigits) {
    if (!plain.matcher(cell).matches() && !SCIENTIFIC.matcher(cell).matches()) {
      return null;
    }
    BigDecimal value = new BigDecimal(cell.replace(',', '.'));
    // Programs write every digit that counts. A spreadsheet, whose form is E+, saves what it shows.
    if (cell.contains("E+") && value.signum() != 0 && -value.scale() > maxRoundedDigits) {
      throw malformed(
          column
              + " is '"
              + cell
              + "', which a spreadsheet has rounded; format the column as a number, and save it again");
    }
    return value;
  }

  private UserError malformed(String causeAndCure) {
    return new UserError(source + ", line " + line + ": " + causeAndCure + ".");
  }
}
