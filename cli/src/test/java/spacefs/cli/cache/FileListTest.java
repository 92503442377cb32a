package spacefs.cli.cache;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.nio.charset.Charset;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.HexFormat;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

class FileListTest {
  private static final List<String> NAMES =
      List.of("data/a b.jpg", " caf\u00e9 ", "/mnt/\u6570\u636e#1%20");

  @ParameterizedTest
  @ValueSource(strings = {"UTF-8", "UTF-16LE", "UTF-16BE"})
  void readsTheSameHoweverItWasSaved(String charset) {
    for (String mark : List.of("", "\ufeff")) {
      for (String separator : List.of("\n", "\r\n", "\r", "\0", "\n\n \t\r\n")) {
        for (String end : List.of("", separator)) {
          byte[] list =
              (mark + String.join(separator, NAMES) + end).getBytes(Charset.forName(charset));
          assertThat(names(list)).as(HexFormat.of().formatHex(list)).isEqualTo(NAMES);
        }
      }
    }
  }

  @Test
  void nulsLetANameHoldNewlinesOrBeOneLetter() {
    assertThat(names("a\nb\0c\r\0".getBytes(UTF_8))).containsExactly("a\nb", "c\r");
    assertThat(names("a\0b\0c\0d\0".getBytes(UTF_8))).containsExactly("a", "b", "c", "d");
  }

  @Test
  void aNameThatIsNotUtf8KeepsItsBytes() {
    byte[] name = {'/', 'x', '/', (byte) 0xff, '%', '4', '1', ' ', (byte) 0xe9};
    Path path = RawPaths.toPath(FileList.parse(name).get(0));

    assertThat(RawPaths.bytesOf(RawPaths.escaped(path)).toByteArray()).isEqualTo(name);
  }

  @Test
  void spacesAroundANameCountOnlyIfSuchAFileExists(@TempDir Path folder) throws IOException {
    Path spaced = Files.createFile(folder.resolve("a "));
    Path list = Files.writeString(folder.resolve("list"), spaced + "\n  " + folder + "/b \n");

    assertThat(FileList.read(list)).containsExactly(spaced, folder.resolve("b"));
  }

  private static List<String> names(byte[] list) {
    return FileList.parse(list).stream().map(name -> new String(name, UTF_8)).toList();
  }
}
