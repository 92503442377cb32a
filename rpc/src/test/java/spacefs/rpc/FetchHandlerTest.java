package spacefs.rpc;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.google.common.net.HostAndPort;
import io.grpc.ManagedChannel;
import io.grpc.Server;
import io.grpc.ServerServiceDefinition;
import io.grpc.Status;
import java.nio.ByteBuffer;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Queue;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.CopyOnWriteArrayList;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import spacefs.cache.Arena;
import spacefs.cache.Block;
import spacefs.core.BlockKey;
import spacefs.core.FileId;
import spacefs.rpc.proto.BlockHeader;
import spacefs.rpc.proto.BlocksGrpc;
import spacefs.rpc.proto.FetchRefusal;
import spacefs.rpc.proto.FetchRequest;

/** A handler that answers only when the test does. */
class FetchHandlerTest implements FetchClient.Listener {
  private static final BlockKey KEY = new BlockKey(1, new FileId(2, 3), 4, 5);

  private final Arena arena = new Arena(ByteBuffer::allocate);
  private final List<FetchCall> calls = new CopyOnWriteArrayList<>();
  private final List<Status.Code> ends = new CopyOnWriteArrayList<>();
  private final Queue<Runnable> sending = new ConcurrentLinkedQueue<>();
  private Server server;
  private ManagedChannel channel;

  @BeforeEach
  void start() {
    Transport transport = new InProcessTransport();
    HostAndPort address = HostAndPort.fromParts("localhost", 1);
    FetchHandler handler = new FetchHandler(1, calls::add);
    server =
        transport.listen(
            address,
            List.of(
                ServerServiceDefinition.builder(BlocksGrpc.SERVICE_NAME)
                    .addMethod(BlockWire.FETCH, handler)
                    .build()));
    channel = transport.connect(address);
  }

  @AfterEach
  void stop() {
    channel.shutdownNow();
    server.shutdownNow();
  }

  @Test
  void aNodeThatAsksForTooMuchIsRefusedAndOthersAreNot() {
    int allowed = FetchHandler.MAX_BLOCKS_PER_NODE / BlockWire.MAX_KEYS;
    for (int i = 0; i <= allowed; i++) {
      fetch(FetchRequest.newBuilder().setNode(1), BlockWire.MAX_KEYS);
    }
    fetch(FetchRequest.newBuilder().setNode(2), BlockWire.MAX_KEYS);

    await().until(() -> calls.size() + ends.size() == allowed + 2);
    assertThat(ends).containsExactly(Status.Code.RESOURCE_EXHAUSTED);
    assertThat(calls).anyMatch(call -> call.request().getNode() == 2);
  }

  @Test
  void aDemandReadOvertakesQueuedPrefetches() {
    List<String> sent = new ArrayList<>();
    for (String name : List.of("first", "second", "urgent")) {
      int before = calls.size();
      fetch(FetchRequest.newBuilder().setUrgent(name.equals("urgent")), 1);
      await().until(() -> calls.size() > before);
      calls
          .get(before)
          .sendLater(
              sending::add,
              List.of(
                  () -> {
                    sent.add(name);
                    return OutgoingFrame.refusing(List.of(FetchRefusal.getDefaultInstance()));
                  }));
    }

    for (int i = 0; i < 3; i++) {
      await().until(() -> !sending.isEmpty());
      sending.remove().run();
    }

    assertThat(sent).containsExactly("first", "urgent", "second");
  }

  private void fetch(FetchRequest.Builder request, int blocks) {
    FetchClient.fetch(
        channel, request, Collections.nCopies(blocks, KEY), Duration.ofMinutes(1), arena, this);
  }

  @Override
  public void onBlock(BlockHeader header, Block block) {
    block.release();
  }

  @Override
  public void onRefusals(List<FetchRefusal> refusals) {}

  @Override
  public void onEnd(Status status) {
    ends.add(status.getCode());
  }
}
