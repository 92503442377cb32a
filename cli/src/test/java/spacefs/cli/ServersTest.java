package spacefs.cli;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.common.net.HostAndPort;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.Test;
import spacefs.core.UserError;

class ServersTest {
  @Test
  void serversKeepTheirOrderAndGetTheDefaultPort() {
    assertThat(Addresses.servers("b=head,a.1=[::1]:7071"))
        .containsExactly(
            Map.entry("b", HostAndPort.fromParts("head", 7070)),
            Map.entry("a.1", HostAndPort.fromParts("::1", 7071)));
    assertThat(Addresses.servers("head")).containsOnlyKeys("");
  }

  @Test
  void namesThatCannotBeDirectoriesAndRepeatsAreRefused() {
    for (String source :
        List.of(
            "=h",
            "..=h",
            ".=h",
            "a/b=h",
            "a=",
            "a=h,",
            "h,g",
            "a=h,g",
            "a=h,a=g",
            "a=h,b=h:7070",
            "a=b=c",
            "a=h:/x")) {
      assertThatThrownBy(() -> Addresses.servers(source), source).isInstanceOf(UserError.class);
    }
  }
}
