package spacefs.rpc;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import com.google.common.net.HostAndPort;
import com.google.common.util.concurrent.Futures;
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
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.net.InetAddress;
import java.net.Socket;
import java.nio.ByteBuffer;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.nio.file.attribute.PosixFilePermissions;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Future;
import java.util.concurrent.atomic.AtomicInteger;
import javax.net.ssl.SSLException;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;
import spacefs.core.UserError;
import spacefs.rpc.tls.PortMultiplexer;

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

  private final AtomicInteger acceptedLines = new AtomicInteger();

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
    assertThat(new Dialled(new TlsTransport(dir.resolve("theirs")), port).echoes()).isFalse();
    assertThat(acceptedLines).hasValue(0);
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
    Dialled oldLine = new Dialled(leftBehind, port);
    assertThat(oldLine.echoes()).isTrue();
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
    await().until(oldLine.closed::isDone);
    assertThat(new Dialled(leftBehind, port).echoes()).isFalse();
    assertThat(new Dialled(node, port).echoes()).isTrue();
  }

  @Test
  void theServerChecksTheClientsKeyToo() throws IOException {
    Path serverKey = newKey("server");
    Path clientKey = copy(serverKey, "client");
    ClusterKey.rotate(clientKey);
    ClusterKey.rotate(clientKey);
    Transport twoStepsAhead = new TlsTransport(clientKey);
    int port = serve(new TlsTransport(serverKey), 0);
    assertThatThrownBy(() -> echo(connect(twoStepsAhead, port)))
        .isInstanceOf(StatusRuntimeException.class);
    assertThat(new Dialled(twoStepsAhead, port).echoes()).isFalse();
    assertThat(acceptedLines).hasValue(0);
  }

  @ParameterizedTest
  @ValueSource(booleans = {true, false})
  void aLineKeepsOrderReleasesEveryMessageAndEndsWithItsServer(boolean tls) {
    Transport transport = tls ? new TlsTransport(newKey("key")) : new InProcessTransport();
    int port = serve(transport, 0);
    Dialled dialled = new Dialled(transport, "localhost", port);
    ByteArrayOutputStream sent = new ByteArrayOutputStream();
    Random random = new Random(1);
    for (int i = 0; i < 100; i++) {
      byte[] bytes = new byte[random.nextInt(1 << random.nextInt(21))];
      random.nextBytes(bytes);
      sent.writeBytes(bytes);
      dialled.send(bytes);
    }
    await().until(() -> dialled.heard.size() == sent.size());
    assertThat(dialled.heard.toByteArray()).isEqualTo(sent.toByteArray());
    await().until(dialled.line::isReady);

    cleanUp.get(0).run();
    await().until(dialled.closed::isDone);
    assertThat(dialled.echoes()).isFalse();
    Dialled late = new Dialled(transport, port);
    assertThat(late.echoes()).isFalse();
    await().until(() -> dialled.unreleased.get() == 0 && late.unreleased.get() == 0);
  }

  @Test
  void manyCallsAndLinesThatConnectTogetherAllGetThrough() {
    Transport transport = new TlsTransport(newKey("key"));
    int port = serve(transport, 0);
    List<Future<StringValue>> calls = new ArrayList<>();
    List<Dialled> lines = new ArrayList<>();
    for (int i = 0; i < 40; i++) {
      calls.add(
          ClientCalls.futureUnaryCall(
              connect(transport, port).newCall(ECHO, CallOptions.DEFAULT), HELLO));
      lines.add(new Dialled(transport, port));
      lines.get(i).send(new byte[2]);
    }
    assertThat(calls).extracting(Futures::getUnchecked).containsOnly(HELLO);
    await().until(() -> lines.stream().allMatch(line -> line.heard.size() == 2));
  }

  @Test
  void aLineWithoutTlsIsClosedUnheard() throws IOException {
    int port = serve(new TlsTransport(newKey("key")), 0);
    try (Socket plain = new Socket(InetAddress.getLoopbackAddress(), port)) {
      byte[] bytes = new byte[100];
      bytes[0] = PortMultiplexer.GREETING;
      plain.getOutputStream().write(bytes);
      assertThat(plain.getInputStream().readAllBytes().length)
          .as("at most an alert")
          .isLessThan(10);
    }
    assertThat(acceptedLines).hasValue(0);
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
                    .build()),
            this::echoing);
    cleanUp.add(server::shutdownNow);
    return server.getPort();
  }

  private Line.Listener echoing(Line line) {
    acceptedLines.incrementAndGet();
    return new Line.Listener() {
      @Override
      public void onBytes(ByteBuffer bytes) {
        line.send(
            new Line.Message(
                List.of(ByteBuffer.allocate(bytes.remaining()).put(bytes).flip()), () -> {}));
      }

      @Override
      public void onClose(IOException cause) {}
    };
  }

  /** A line to a server that sends everything back. */
  private final class Dialled implements Line.Listener {
    final ByteArrayOutputStream heard = new ByteArrayOutputStream();
    final CompletableFuture<IOException> closed = new CompletableFuture<>();
    final AtomicInteger unreleased = new AtomicInteger();
    final Line line;

    Dialled(Transport transport, String host, int port) {
      line = transport.dial(HostAndPort.fromParts(host, port), this);
      cleanUp.add(line::close);
    }

    Dialled(Transport transport, int port) {
      this(transport, "127.0.0.1", port);
    }

    void send(byte[] bytes) {
      unreleased.incrementAndGet();
      int half = bytes.length / 2;
      ByteBuffer rest =
          ByteBuffer.allocateDirect(bytes.length - half)
              .put(bytes, half, bytes.length - half)
              .flip();
      line.send(
          new Line.Message(
              List.of(ByteBuffer.wrap(bytes, 0, half), rest), unreleased::decrementAndGet));
    }

    boolean echoes() {
      int before = heard.size();
      send(new byte[2]);
      await().until(() -> closed.isDone() || heard.size() == before + 2);
      return heard.size() > before;
    }

    @Override
    public void onBytes(ByteBuffer bytes) {
      byte[] copy = new byte[bytes.remaining()];
      bytes.get(copy);
      heard.writeBytes(copy);
    }

    @Override
    public void onClose(IOException cause) {
      closed.complete(cause);
    }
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
