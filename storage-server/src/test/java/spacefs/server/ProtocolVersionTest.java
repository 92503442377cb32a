package spacefs.server;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.net.HostAndPort;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import spacefs.rpc.InProcessTransport;
import spacefs.rpc.Transport;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.ServerMessage;
import spacefs.rpc.proto.Welcome;

class ProtocolVersionTest {
  private static final HostAndPort ADDRESS = HostAndPort.fromParts("localhost", 7070);
  private static final int FIRST_RELEASED = 4;
  private static final int FUTURE = Wire.NEWEST_PROTOCOL + 1;

  private final Transport transport = new InProcessTransport();
  private StorageServer server;

  @BeforeEach
  void start(@TempDir Path top) throws IOException {
    Path export = Files.createDirectories(top.resolve("export"));
    server =
        StorageServer.start(
            new ServerConfig(
                export, top.resolve("state"), ADDRESS, false, false, Duration.ofSeconds(60)),
            transport);
  }

  @AfterEach
  void stop() {
    server.close();
  }

  @Test
  void eachHelloGetsTheNewestCommonVersionAndKeepsTheSession() {
    Welcome released = offer(FIRST_RELEASED, 0).getWelcome();
    Welcome upgraded = offer(FIRST_RELEASED, FUTURE).getWelcome();
    Welcome downgraded = offer(FIRST_RELEASED - 1, FIRST_RELEASED).getWelcome();

    assertThat(released.getProtocol()).isEqualTo(FIRST_RELEASED);
    assertThat(upgraded.getProtocol()).isEqualTo(Wire.NEWEST_PROTOCOL);
    assertThat(downgraded.getProtocol()).isEqualTo(FIRST_RELEASED);
    assertThat(released.getSession())
        .isEqualTo(upgraded.getSession())
        .isEqualTo(downgraded.getSession());
  }

  @Test
  void withNoCommonVersionTheRefusalNamesTheSideToUpgrade() {
    assertThat(offer(FUTURE, FUTURE + 1).getRefusal())
        .contains("this node protocol " + FUTURE + " to " + (FUTURE + 1))
        .endsWith("upgrade spacefs on the server.");
    assertThat(offer(FIRST_RELEASED - 1, 0).getRefusal())
        .contains("this node protocol 3; upgrade spacefs on this node");
  }

  private ServerMessage offer(int oldest, int newest) {
    try (RawNode node = new RawNode(transport, ADDRESS)) {
      return node.greet(RawNode.hello(1).setProtocol(oldest).setNewestProtocol(newest));
    }
  }
}
