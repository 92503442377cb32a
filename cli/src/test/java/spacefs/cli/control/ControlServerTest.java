package spacefs.cli.control;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import java.io.BufferedReader;
import java.io.IOException;
import java.net.UnixDomainSocketAddress;
import java.nio.channels.Channels;
import java.nio.channels.SocketChannel;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.stream.Stream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.io.TempDir;

@Timeout(60)
class ControlServerTest {
  private record Text(String text) {}

  @TempDir Path dir;
  private final ControlServer server = new ControlServer();
  private ControlClient client;

  @BeforeEach
  void listen() {
    server.on("echo", call -> call.send(call.arguments(Text.class)));
    server.listen(dir.resolve("socket"));
    client = new ControlClient(dir.resolve("socket"), LocalUser.SELF, "the test");
  }

  @AfterEach
  void close() {
    server.close();
    assertThat(dir).isEmptyDirectory();
  }

  @Test
  void longRequestsGiveTheirMemoryBackAndTooLongOnesAreRefused() {
    Text big = new Text("\n".repeat(5 << 20));
    for (int i = 0; i < 4; i++) {
      assertThat(client.ask("echo", big, Text.class).equals(big)).isTrue();
    }
    assertThatThrownBy(() -> client.ask("echo", new Text("x".repeat(17 << 20)), Text.class))
        .hasMessageContaining("name fewer files");
  }

  @Test
  void whatTheDaemonCannotReadIsRefused() {
    assertThatThrownBy(() -> client.ask("other", Map.of(), Text.class))
        .hasMessageContaining("does not know this command");
    assertThatThrownBy(() -> client.ask("echo", List.of(1), Text.class))
        .hasMessageContaining("cannot read this request");
  }

  @Test
  void aCommandOfAnyReleaseIsServedIfItSharesAVersion() throws IOException {
    assertThat(replyTo("'version':1")).contains("hello");
    assertThat(replyTo("'version':1,'newestVersion':99,'later':true")).contains("hello");
    assertThat(replyTo("'version':98,'newestVersion':99")).contains("The daemon is too old");
    assertThat(replyTo("'version':0")).contains("This spacefs is too old");
  }

  private String replyTo(String versions) throws IOException {
    String request = "{" + versions + ",'command':'echo','arguments':{'text':'hello'}}\n";
    try (SocketChannel socket =
        SocketChannel.open(UnixDomainSocketAddress.of(dir.resolve("socket")))) {
      socket.write(UTF_8.encode(request.replace('\'', '"')));
      return new BufferedReader(Channels.newReader(socket, UTF_8)).readLine();
    }
  }

  @Test
  void aHandlerLearnsWhoCallsAndWhenTheyHangUp() {
    CompletableFuture<Boolean> released = new CompletableFuture<>();
    server.on(
        "hold",
        call -> {
          call.send(call.uid());
          released.complete(call.hungUp().join());
        });
    try (Stream<Integer> replies = client.open("hold", Map.of(), Integer.class)) {
      assertThat(replies.findFirst()).contains(LocalUser.SELF);
      assertThat(released).isNotDone();
    }
    assertThat(released.join()).isTrue();
  }
}
