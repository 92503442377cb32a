package spacefs.cli;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import java.time.Duration;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;
import spacefs.cli.text.Sizes;
import spacefs.cli.text.Table;

class OptionsTest {
  @ParameterizedTest
  @CsvSource({
    "512M,536870912",
    "2GiB,2147483648",
    "1.5g,1610612736",
    "64 kb,65536",
    ".5T,549755813888",
    "1Gi,1073741824",
    "100,100",
    "7B,7"
  })
  void sizesReadAsPeopleTypeThem(String text, long bytes) {
    assertThat(new Sizes().convert(text)).isEqualTo(bytes);
  }

  @ParameterizedTest
  @ValueSource(strings = {"", "G", "-1G", "1,5G", "1e9", "12X", "1iB", "99999999P"})
  void whatIsNotASizeIsRefused(String text) {
    assertThatThrownBy(() -> new Sizes().convert(text)).hasMessageContaining("is not a size");
  }

  @ParameterizedTest
  @CsvSource({
    "head,head:7070",
    "head:1,head:1",
    ":9,0.0.0.0:9",
    "::1,[::1]:7070",
    "[::1]:5,[::1]:5"
  })
  void addressesHaveADefaultPort(String text, String address) {
    assertThat(new Addresses().convert(text)).hasToString(address);
  }

  @Test
  void rootsMountIsOpenToAllButWithoutPrivileges() {
    assertThat(MountFlags.parse(List.of(), true).kernel())
        .containsExactly("nosuid", "nodev", "allow_other");
    assertThat(MountFlags.parse(List.of("allow_owner", "suid"), true).kernel())
        .containsExactly("suid", "nodev");
    assertThat(MountFlags.parse(List.of("defaults"), false).kernel())
        .containsExactly("nosuid", "nodev");
    assertThatThrownBy(() -> MountFlags.parse(List.of("dev"), false))
        .hasMessageContaining("Only root");
  }

  @Test
  void theLastOfTwoOppositeOptionsCounts() {
    MountFlags flags =
        MountFlags.parse(List.of("ro", "fsync=log", "timeout=1.5m", "soft", "rw"), true);
    assertThat(flags.readOnly()).isFalse();
    assertThat(flags.fsyncToLog()).isTrue();
    assertThat(flags.softTimeout()).isEqualTo(Duration.ofSeconds(90));
    assertThatThrownBy(() -> MountFlags.parse(List.of("timeout=5"), true))
        .hasMessageContaining("soft");
  }

  @Test
  void aTableShowsControlCharactersInsteadOfSendingThem() {
    assertThat(new Table().row("a", "\u001b[2J\n").row("long", "b"))
        .hasToString("a     \\x1b[2J\\x0a\nlong  b\n");
  }
}
