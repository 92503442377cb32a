package spacefs.cli.config;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import java.io.IOException;
import java.nio.charset.Charset;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import picocli.CommandLine;
import spacefs.cli.Main;
import spacefs.core.UserError;

class ConfigFileTest {
  private static final String TEXT =
      """
      key = keys/cle   # beside this file
      [serve]
      export = "/srv/a # b"
      Read_Only = yes
      [mount]
      options = soft, noexec
      """;

  @TempDir Path folder;

  private List<String> apply(byte[] content, String... arguments) throws IOException {
    Map<String, CommandLine> commands = Main.commandLine().getSubcommands();
    Path file = Files.write(folder.resolve("conf"), content);
    return new ConfigFile(file, commands.keySet(), name -> commands.get(name).getCommandSpec())
        .apply(arguments[0], List.of(arguments));
  }

  @Test
  void everyEncodingAndLineEndingGivesTheSameFlags() throws IOException {
    for (String charset : List.of("UTF-8", "UTF-16LE", "UTF-16BE")) {
      for (String text :
          List.of(
              TEXT,
              "\uFEFF" + TEXT,
              "\uFEFF" + TEXT.replace("\n", "\r\n"),
              TEXT.replace("\n", "\r"),
              TEXT.replace(" = ", "\u00a0=\u00a0"))) {
        assertThat(apply(text.getBytes(Charset.forName(charset)), "serve"))
            .containsExactlyInAnyOrder(
                "serve",
                "--key=" + folder + "/keys/cle",
                "--export=/srv/a # b",
                "--read-only=true");
      }
    }
  }

  @Test
  void theCommandLineGoesBeforeTheFile() throws IOException {
    assertThat(apply(TEXT.getBytes(UTF_8), "mount", "--key", "k", "-o", "hard"))
        .containsExactly("mount", "--options=soft,noexec", "--key", "k", "-o", "hard");
    assertThat(apply(TEXT.getBytes(UTF_8), "serve", "--read-only=false"))
        .doesNotContain("--read-only=true");
  }

  @Test
  void aMistakeIsNamedWithItsLineAndCure() {
    Map.of(
            "[mount]\ncahce-size = 1G",
            "line 2: there is no key 'cahce-size'; did you mean cache-size?",
            "[serve]\ncache-size = 1G",
            "move it under [mount]",
            "[server]\nlease = 3",
            "did you mean [serve]?",
            "lease = 3\nlease = 4",
            "line 2: lease is set twice",
            "export = # none",
            "is not a setting",
            "export = \"/open",
            "is not a setting",
            "lease 3",
            "is not a setting",
            "read-only = maybe",
            "write yes or no",
            "export = /caf\u00e9",
            "save the file as UTF-8")
        .forEach(
            (text, said) ->
                assertThatThrownBy(() -> apply(text.getBytes(StandardCharsets.ISO_8859_1), "serve"))
                    .isInstanceOf(UserError.class)
                    .hasMessageContaining(said));
  }
}
