package spacefs.rpc;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import com.google.common.net.HostAndPort;
import com.google.protobuf.StringValue;
import io.grpc.CallOptions;
import io.grpc.ManagedChannel;
import io.grpc.MethodDescriptor;
import io.grpc.Server;
import io.grpc.ServerServiceDefinition;
import io.grpc.StatusRuntimeException;
import io.grpc.protobuf.ProtoUtils;
import io.grpc.stub.ClientCalls;
import io.grpc.stub.ServerCalls;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.nio.file.attribute.PosixFilePermissions;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import javax.net.ssl.SSLException;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.io.TempDir;
import spacefs.core.UserError;

@Timeout(60)
class TransportTest {
  private static final StringValue HELLO = StringValue.of("hello");
  private static final MethodDescriptor<StringValue, StringValue> ECHO =
      MethodDescriptor.newBuilder(
              ProtoUtils.marshaller(StringValue.getDefaultInstance()),
              ProtoUtils.marshaller(StringValue.getDefaultInstance()))
          .setType(MethodDescriptor.MethodType.UNARY)
          .setFullMethodName("test/echo")
          .build();

  @TempDir Path dir;
  private final List<Runnable> cleanUp = new ArrayList<>();

  @AfterEach
  void stop() {
    cleanUp.forEach(Runnable::run);
  }

  @Test
  void inProcessServersHavePortsOfTheirOwn() {
    Transport transport = new InProcessTransport();
    int port = serve(transport, 0);
    assertThat(serve(transport, 0)).isNotEqualTo(port);
    assertThat(echo(connect(transport, port))).isEqualTo(HELLO);
  }

  @Test
  void anotherClustersKeyGetsNothing() {
    int port = serve(new TlsTransport(newKey("ours")), 0);
    assertThat(echo(connect(new TlsTransport(dir.resolve("ours")), port))).isEqualTo(HELLO);
    ManagedChannel stranger = connect(new TlsTransport(newKey("theirs")), port);
    assertThatThrownBy(() -> echo(stranger)).hasCauseInstanceOf(SSLException.class);
  }

  @Test
  void membersOneStepApartInARotationTrustEachOther() throws IOException {
    Path serverKey = newKey("server");
    Path nodeKey = copy(serverKey, "node");
    int port = serve(new TlsTransport(serverKey), 0);
    Transport node = new TlsTransport(nodeKey);
    Transport leftBehind = new TlsTransport(copy(serverKey, "old"));
    ManagedChannel old = connect(leftBehind, port);
    assertThat(echo(old)).isEqualTo(HELLO);
    for (int step = 0; step < 3; step++) {
      ClusterKey.rotate(serverKey);
      assertThat(echo(connect(node, port))).isEqualTo(HELLO);
      copy(serverKey, "node");
      assertThat(echo(connect(node, port))).isEqualTo(HELLO);
    }
    await()
        .untilAsserted(
            () -> assertThatThrownBy(() -> echo(old)).isInstanceOf(StatusRuntimeException.class));
    assertThatThrownBy(() -> echo(connect(leftBehind, port)))
        .isInstanceOf(StatusRuntimeException.class);
  }

  @Test
  void theServerChecksTheClientsKeyToo() throws IOException {
    Path serverKey = newKey("server");
    Path clientKey = copy(serverKey, "client");
    ClusterKey.rotate(clientKey);
    ClusterKey.rotate(clientKey);
    ManagedChannel twoStepsAhead =
        connect(new TlsTransport(clientKey), serve(new TlsTransport(serverKey), 0));
    assertThatThrownBy(() -> echo(twoStepsAhead)).isInstanceOf(StatusRuntimeException.class);
  }

  @Test
  void aTakenPortIsNamed() {
    Transport transport = new TlsTransport(newKey("key"));
    int port = serve(transport, 0);
    assertThatThrownBy(() -> serve(transport, port))
        .isInstanceOf(UserError.class)
        .hasMessageContaining(":" + port);
  }

  @Test
  void badKeyFilesAreRefusedWithTheCause() throws IOException {
    Path key = newKey("key");
    String good = Files.readString(key);
    assertThatThrownBy(() -> ClusterKey.generate(key)).hasMessageContaining("already exists");
    Map.of("", "not a spacefs key", "spacefs-key 2", "upgrade", good.substring(0, 300), "damaged")
        .forEach(
            (text, cause) ->
                assertThatThrownBy(() -> ClusterKey.load(Files.writeString(key, text)))
                    .hasMessageContaining(cause));
    Files.writeString(key, "\uFEFF" + good.replace("\n", "\r\n"));
    assertThat(ClusterKey.load(key).stage()).isEqualTo(ClusterKey.Stage.SETTLED);
    Files.setPosixFilePermissions(key, PosixFilePermissions.fromString("rw-r-----"));
    assertThatThrownBy(() -> ClusterKey.load(key)).hasMessageContaining("chmod 600");
  }

  private Path newKey(String name) {
    ClusterKey.generate(dir.resolve(name));
    return dir.resolve(name);
  }

  private Path copy(Path key, String name) throws IOException {
    return Files.copy(key, dir.resolve(name), StandardCopyOption.REPLACE_EXISTING);
  }

  private int serve(Transport transport, int port) {
    ServerCalls.UnaryMethod<StringValue, StringValue> echo =
        (request, reply) -> {
          reply.onNext(request);
          reply.onCompleted();
        };
    Server server =
        transport.listen(
            HostAndPort.fromParts("127.0.0.1", port),
            List.of(
                ServerServiceDefinition.builder("test")
                    .addMethod(ECHO, ServerCalls.asyncUnaryCall(echo))
                    .build()));
    cleanUp.add(server::shutdownNow);
    return server.getPort();
  }

  private ManagedChannel connect(Transport transport, int port) {
    ManagedChannel channel = transport.connect(HostAndPort.fromParts("127.0.0.1", port));
    cleanUp.add(channel::shutdownNow);
    return channel;
  }

  private static StringValue echo(ManagedChannel channel) {
    return ClientCalls.blockingUnaryCall(channel, ECHO, CallOptions.DEFAULT, HELLO);
  }
}
