package spacefs.rpc;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.common.net.HostAndPort;
import com.google.common.util.concurrent.Uninterruptibles;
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
import java.net.InetAddress;
import java.net.ServerSocket;
import java.net.Socket;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.atomic.AtomicInteger;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.io.TempDir;
import spacefs.core.Threads;
import spacefs.rpc.tls.KeyUsageLimit;

/** When a connection ends by itself, and when it must not. All traffic goes through a relay. */
@Timeout(60)
class LongConnectionTest {
  private static final Duration TICK = Duration.ofMillis(150);
  private static final MethodDescriptor<StringValue, StringValue> LENGTH =
      MethodDescriptor.newBuilder(
              ProtoUtils.marshaller(StringValue.getDefaultInstance()),
              ProtoUtils.marshaller(StringValue.getDefaultInstance()))
          .setType(MethodDescriptor.MethodType.UNARY)
          .setFullMethodName("test/length")
          .build();

  @TempDir Path dir;
  private final AtomicInteger connections = new AtomicInteger();
  private final CountDownLatch closedEnds = new CountDownLatch(2);
  private volatile Duration pausePerPacket = Duration.ZERO;
  private volatile boolean silent;
  private Server server;
  private ServerSocket relay;
  private ManagedChannel channel;

  @AfterEach
  void stop() throws IOException {
    channel.shutdownNow();
    server.shutdownNow();
    relay.close();
  }

  @Test
  void aMessageThatTakesLongerThanTheKeepaliveArrives() throws IOException {
    start(TICK, KeyUsageLimit.BYTES);
    send(1);
    pausePerPacket = TICK.dividedBy(5); // A hundred packets outlast either end's time-out.

    assertThat(send(400 << 10)).isEqualTo(400 << 10);
    assertThat(connections).hasValue(1);
  }

  @Test
  void bothEndsGiveUpOnSilence() throws IOException, InterruptedException {
    start(TICK, KeyUsageLimit.BYTES);
    send(1);
    silent = true;

    assertThatThrownBy(() -> send(1)).isInstanceOf(StatusRuntimeException.class);
    closedEnds.await();
  }

  @Test
  void aConnectionThatHasCarriedItsLimitFinishesItsCallAndIsReplaced() throws IOException {
    start(Duration.ofSeconds(1), 8 << 20);

    assertThat(send(9 << 20)).isEqualTo(9 << 20);
    assertThat(send(1)).isOne();
    assertThat(connections).hasValue(2);
    assertThatThrownBy(() -> send(15 << 20)).isInstanceOf(StatusRuntimeException.class);
  }

  private int send(int bytes) {
    StringValue request = StringValue.of("x".repeat(bytes));
    return Integer.parseInt(
        ClientCalls.blockingUnaryCall(channel, LENGTH, CallOptions.DEFAULT, request).getValue());
  }

  private void start(Duration tick, long keyUsageBytes) throws IOException {
    ClusterKey.generate(dir.resolve("key"));
    Transport transport = new TlsTransport(dir.resolve("key"), tick, keyUsageBytes);
    ServerCalls.UnaryMethod<StringValue, StringValue> length =
        (request, reply) -> {
          reply.onNext(StringValue.of(Integer.toString(request.getValue().length())));
          reply.onCompleted();
        };
    server =
        transport.listen(
            HostAndPort.fromParts("127.0.0.1", 0),
            List.of(
                ServerServiceDefinition.builder("test")
                    .addMethod(LENGTH, ServerCalls.asyncUnaryCall(length))
                    .build()),
            line -> {
              throw new AssertionError("no line was dialled");
            });
    relay = new ServerSocket(0, 8, InetAddress.getLoopbackAddress());
    Threads.each("relay").execute(this::accept);
    channel = transport.connect(HostAndPort.fromParts("127.0.0.1", relay.getLocalPort()));
  }

  private void accept() {
    try {
      while (true) {
        Socket near = relay.accept();
        Socket far = new Socket(InetAddress.getLoopbackAddress(), server.getPort());
        connections.incrementAndGet();
        Threads.each("relay").execute(() -> copy(near, far));
        Threads.each("relay").execute(() -> copy(far, near));
      }
    } catch (IOException closed) {
      // The test is over.
    }
  }

  private void copy(Socket from, Socket to) {
    byte[] packet = new byte[4096];
    try {
      for (int count; (count = from.getInputStream().read(packet)) >= 0; ) {
        Uninterruptibles.sleepUninterruptibly(pausePerPacket);
        to.getOutputStream().write(packet, 0, silent ? 0 : count);
      }
    } catch (IOException reset) {
      // As good as a close.
    }
    closedEnds.countDown();
    try {
      if (!silent) {
        to.close();
      }
    } catch (IOException reset) {
      // It is closed already.
    }
  }
}
