package spacefs.server;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.net.HostAndPort;
import io.grpc.CallOptions;
import io.grpc.ClientCall;
import io.grpc.Metadata;
import io.grpc.Status;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.stream.Stream;
import org.awaitility.Awaitility;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.io.TempDir;
import spacefs.rpc.InProcessTransport;
import spacefs.rpc.Transport;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.StorageGrpc;
import spacefs.rpc.proto.TransferReply;
import spacefs.rpc.proto.TransferRequest;

@Timeout(value = 30, threadMode = Timeout.ThreadMode.SEPARATE_THREAD)
class TransferAdmissionTest {
  private static final HostAndPort ADDRESS = HostAndPort.fromParts("localhost", 7070);
  private static final int LARGE = 8 << 20;

  private RawNode node;
  private TransferRequest request;

  @Test
  void transfersCountFromTheirHeadersAndGiveTheirRoomBack(@TempDir Path top) throws IOException {
    Transport transport = new InProcessTransport();
    Path export = Files.createDirectory(top.resolve("export"));
    ServerConfig config =
        new ServerConfig(
            export, top.resolve("state"), ADDRESS, false, false, Duration.ofMinutes(1));
    StorageServer server = StorageServer.start(config, transport);
    try (server;
        RawNode raw = new RawNode(transport, ADDRESS)) {
      node = raw;
      long connection = node.greet(RawNode.hello(1)).getWelcome().getConnection();
      request = TransferRequest.newBuilder().setNode(1).setConnection(connection).build();
      List<Transfer> fifteen = Stream.generate(() -> new Transfer(LARGE)).limit(15).toList();

      CompletableFuture<?>[] ends =
          fifteen.stream().map(one -> one.ended).toArray(CompletableFuture<?>[]::new);
      assertThat(CompletableFuture.anyOf(ends).join()).isEqualTo(Status.Code.RESOURCE_EXHAUSTED);
      List<Transfer> arriving = fifteen.stream().filter(one -> !one.ended.isDone()).toList();
      assertThat(new Transfer(null).ended.join()).isEqualTo(Status.Code.RESOURCE_EXHAUSTED);
      assertThat(new Transfer(100).finish()).isEqualTo(Status.Code.OK);

      arriving.get(0).call.cancel("the node has gone", null);
      Awaitility.await().until(() -> new Transfer(LARGE).finish() == Status.Code.OK);
      for (Transfer admitted : arriving.subList(1, arriving.size())) {
        assertThat(admitted.finish()).isEqualTo(Status.Code.OK);
      }
      assertThat(new Transfer(null).finish()).isEqualTo(Status.Code.OK);
    }
  }

  /** A transfer of which only the headers have been sent. An older node announces no size. */
  private final class Transfer extends ClientCall.Listener<TransferReply> {
    final CompletableFuture<Status.Code> ended = new CompletableFuture<>();
    final ClientCall<TransferRequest, TransferReply> call =
        node.channel.newCall(StorageGrpc.getTransferMethod(), CallOptions.DEFAULT);

    Transfer(Integer announcedBytes) {
      Metadata headers = new Metadata();
      if (announcedBytes != null) {
        headers.put(Wire.TRANSFER_BYTES, announcedBytes.toString());
      }
      call.start(this, headers);
      call.request(2);
    }

    Status.Code finish() {
      call.sendMessage(request);
      call.halfClose();
      return ended.join();
    }

    @Override
    public void onClose(Status status, Metadata trailers) {
      ended.complete(status.getCode());
    }
  }
}
