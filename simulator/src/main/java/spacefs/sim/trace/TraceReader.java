package spacefs.sim.trace;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.BufferedInputStream;
import java.io.BufferedReader;
import java.io.FileInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.io.InputStreamReader;
import java.io.UncheckedIOException;
import java.math.BigDecimal;
import java.nio.charset.Charset;
import java.nio.charset.StandardCharsets;
import java.nio.file.Path;
import java.util.EnumMap;
import java.util.HashMap;
import java.util.HexFormat;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.regex.Pattern;
import org.apache.commons.csv.CSVFormat;
import org.apache.commons.csv.CSVParser;
import org.apache.commons.csv.CSVRecord;
import spacefs.core.UserError;
import spacefs.sim.trace.TraceFormat.Column;

/** Reads traces, as they were recorded or as a spreadsheet saved them, and merges them by time. */
public final class TraceReader {
  public static final int MAX_NODES = 4096;

  private static final long MAX_FILE_BYTES = 1L << 48;
  private static final int MAX_LENGTH = 1 << 30;
  private static final int HEAD_CHARS = 8192;
  private static final Pattern SECONDS = Pattern.compile("\\d{1,10}([.,]\\d{1,20})?");
  private static final Pattern WHOLE = Pattern.compile("\\d{1,18}([.,]0{1,2})?");

  private record Version(String file, String version) {}

  private final Trace trace;
  private final Map<String, Integer> nodes = new HashMap<>();
  private final Map<Version, Integer> files = new HashMap<>();
  private final Map<Column, Integer> columns = new EnumMap<>(Column.class);
  private int width;
  private String source = "";
  private long line;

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
    try (InputStream bytes = new BufferedInputStream(new FileInputStream(path.toFile()))) {
      BufferedReader text = new BufferedReader(new InputStreamReader(bytes, charsetOf(bytes)));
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
  }

  /** Consumes a byte-order mark. */
  private static Charset charsetOf(InputStream bytes) throws IOException {
    bytes.mark(3);
    String start = HexFormat.of().formatHex(bytes.readNBytes(3));
    if (!start.equals("efbbbf")) {
      bytes.reset();
    }
    return start.startsWith("fffe") || start.startsWith("feff") ? StandardCharsets.UTF_16 : UTF_8;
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
            .filter(TraceReader::namesTime)
            .flatMapToInt(String::chars)
            .filter(c -> ",;\t|".indexOf(c) >= 0)
            .findFirst()
            .orElse(',');
  }

  private static boolean namesTime(String text) {
    return text.toLowerCase(Locale.ROOT).contains(Column.TIME_S.toString());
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
    } else if (record.stream().allMatch(String::isBlank)
        || (columns.isEmpty() && (first.startsWith("#") || first.startsWith("sep=")))) {
      return;
    } else if (columns.isEmpty()) {
      header(record);
    } else {
      access(record);
    }
  }

  private void header(CSVRecord record) {
    List<String> names =
        record.stream().map(name -> name.strip().toLowerCase(Locale.ROOT)).toList();
    width = names.size();
    for (Column column : Column.values()) {
      int at = names.indexOf(column.toString());
      if (at != names.lastIndexOf(column.toString())) {
        throw malformed("two columns are named " + column + "; remove one");
      } else if (at >= 0) {
        columns.put(column, at);
      } else if (!column.isOptional()) {
        throw malformed(
            "the header has no column " + column + "; start with time_s,node,file,offset,length");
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
    BigDecimal value =
        SECONDS.matcher(seconds).matches() ? new BigDecimal(seconds.replace(',', '.')) : null;
    if (value == null || value.doubleValue() > limit) {
      throw malformed("time_s is '" + seconds + "'; write seconds in plain digits, like 12.5");
    }
    return value.movePointRight(9).longValue();
  }

  private long whole(CSVRecord record, Column column, long least, long most) {
    String cell = cell(record, column);
    long value =
        WHOLE.matcher(cell).matches() ? new BigDecimal(cell.replace(',', '.')).longValue() : -1;
    if (value < least || value > most) {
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
    return value;
  }

  private UserError malformed(String causeAndCure) {
    return new UserError(source + ", line " + line + ": " + causeAndCure + ".");
  }
}
