package spacefs.sim.trace;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import java.io.IOException;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import spacefs.core.UserError;

class TraceReaderTest {
  private static final String HEADER = "time_s,node,file,offset,length\n";
  private static final String PLAIN = HEADER + "2.5,b,f,4096,10\n1,a,g,0,20\n";

  private static final String NUMPY =
      """
      # time_s,node,file,offset,length
      1.501500000000000000e+03,b,f,4.096000000000000000e+03,1.000000000000000000e+01
      1.5e3,a,g,0.000000000000000000e+00,2e1
      """;

  @TempDir Path folder;

  private Trace read(byte[] bytes) throws IOException {
    return TraceReader.read(List.of(Files.write(folder.resolve("t.csv"), bytes)));
  }

  private static List<String> accesses(Trace trace) {
    return IntStream.range(0, trace.size())
        .mapToObj(
            i ->
                trace.nanos(i)
                    + " "
                    + trace.fileName(trace.file(i))
                    + " "
                    + trace.offset(i)
                    + " "
                    + trace.length(i))
        .toList();
  }

  @Test
  void aSpreadsheetChangesNothing() throws IOException {
    String semicolons = PLAIN.replace(',', ';').replace('.', ',');
    for (byte[] bytes :
        List.of(
            PLAIN.getBytes(UTF_8),
            ("\ufeff" + PLAIN.replace("\n", "\r\n")).getBytes(UTF_8),
            ("# spacefs trace 1;;;;\n" + semicolons.replace("\n", "\n;;;;\n\n")).getBytes(UTF_8),
            ("Reads of March, by time_s\nExported;today\n\n" + semicolons).getBytes(UTF_8),
            PLAIN.replace("2.5", "2.50E+00").replace("\n1,", "\n1e0,").getBytes(UTF_8),
            NUMPY.getBytes(UTF_8),
            PLAIN.replaceAll("[^,\n]+", "\"$0\"").getBytes(UTF_8),
            PLAIN.replace(',', '\t').getBytes(StandardCharsets.UTF_16))) {
      assertThat(accesses(read(bytes))).containsExactly("0 g 0 20", "1500000000 f 4096 10");
    }
  }

  @Test
  void aMalformedRowIsRefusedWithItsLine() {
    for (String row :
        List.of(
            "x,a,f,0,1",
            "1,a,f,-1,1",
            "1,a,f,0,0",
            "1,a,f,0",
            "1,a,f,0,1,2",
            "1,a,\"f,0,1",
            "1,a,f,1.5E+12,1",
            "1.79763E+09,a,f,0,1",
            "1e999,a,f,0,1",
            "1,a,f,1e999,1",
            "1,a,f,1.5e0,1",
            "9999999999,a,f,0,1",
            "1,a,f,1.000,1")) {
      assertThatThrownBy(() -> read((PLAIN + "\n1,a,\"two\nlines\",0,1\n" + row).getBytes(UTF_8)))
          .as(row)
          .isInstanceOf(UserError.class)
          .hasMessageContaining("t.csv, line 7: ");
    }
    assertThatThrownBy(() -> read(("# spacefs trace 2\n" + PLAIN).getBytes(UTF_8)))
        .hasMessageContaining("line 1: this is version 2");
    assertThatThrownBy(() -> read(("Title\n1,a,f,0,1\n" + PLAIN).getBytes(UTF_8)))
        .hasMessageContaining("line 2: the header has no column time_s");
    assertThatThrownBy(() -> read("\nTitle\n1 a f 0 1\n".getBytes(UTF_8)))
        .hasMessageContaining("line 2: there is no header");
    assertThatThrownBy(() -> read(HEADER.getBytes(UTF_8)))
        .hasMessageContaining("holds no accesses");
  }

  @Test
  void recordedTracesMayBeJoinedAndKeepVersionsApart() throws IOException {
    String first =
        TraceFormat.header()
            + TraceFormat.line(1_800_000_000_000_000L, "a,\"b", true, "f", 1, 9, 0, 9);
    String second =
        TraceFormat.header()
            + TraceFormat.line(1_800_000_000_000_010L, "c", false, "f", 2, 9, 1, 8);

    Trace trace = read((first + second).getBytes(UTF_8));

    assertThat(accesses(trace)).containsExactly("0 f 0 9", "10000 f 1 8");
    assertThat(trace.file(0)).isNotEqualTo(trace.file(1));
    assertThat(List.of(trace.isWrite(0), trace.isWrite(1))).containsExactly(true, false);
    assertThat(trace.nodesAmong(1, 0)).containsExactly(0, 0);
    assertThat(trace.nodesAmong(3, 0)[1]).isEqualTo(1);
  }
}
