package spacefs.rpc.fetch;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.google.common.net.HostAndPort;
import io.grpc.Server;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.OptionalLong;
import java.util.Queue;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.function.Function;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import spacefs.cache.Arena;
import spacefs.cache.Block;
import spacefs.core.BlockKey;
import spacefs.core.FileId;
import spacefs.rpc.ChangedLine;
import spacefs.rpc.InProcessTransport;
import spacefs.rpc.Line;
import spacefs.rpc.Transport;
import spacefs.rpc.proto.BlockHeader;
import spacefs.rpc.proto.FetchRefusal;
import spacefs.rpc.wire.BlockRequest;
import spacefs.rpc.wire.OutgoingFrame;

/** A sender that answers, and whose threads run, only when the test says. */
@Timeout(30)
class FetchStreamTest implements FetchHandler.Responder, FetchClient.Observer {
  private final Arena arena = new Arena(ByteBuffer::allocate);
  private final BlockingQueue<IncomingRequest> orders = new LinkedBlockingQueue<>();
  private final BlockingQueue<String> outcomes = new LinkedBlockingQueue<>();
  private final BlockingQueue<Runnable> network = new LinkedBlockingQueue<>();
  private final Queue<Runnable> disk = new ConcurrentLinkedQueue<>();

  private final List<Integer> partsOfFrames = new CopyOnWriteArrayList<>();
  private Server server;
  private Function<Line.Listener, Line> dialler;
  private FetchClient client;

  @BeforeEach
  void start() {
    Transport transport = new InProcessTransport();
    HostAndPort address = HostAndPort.fromParts("localhost", 1);
    FetchHandler handler = new FetchHandler(network::add, disk::add, this);
    server =
        transport.listen(
            address,
            List.of(),
            line ->
                handler.accept(
                    new ChangedLine(
                        line,
                        frame -> {
                          partsOfFrames.add(frame.parts().size());
                          return frame;
                        })));
    dialler = listener -> transport.dial(address, listener);
    client = new FetchClient(1, dialler, Runnable::run, arena, this);
  }

  @AfterEach
  void stop() {

    server.shutdownNow();
  }

  @Test
  void aNodeThatAsksForTooMuchWaitsAndOthersDoNot() throws Exception {
    for (int i = 0; i < FetchHandler.MAX_BLOCKS_PER_NODE; i++) {
      ask(client, i, false);
    }
    client.flush();
    List<IncomingRequest> taken = take(orders, FetchHandler.MAX_BLOCKS_PER_NODE);
    ask(client, FetchHandler.MAX_BLOCKS_PER_NODE, false);
    client.flush();
    FetchClient other = new FetchClient(2, dialler, Runnable::run, arena, this);
    ask(other, 0, false);
    other.flush();

    assertThat(orders.take().node()).isEqualTo(2);
    assertThat(orders).isEmpty();
    taken.get(0).refuse();
    network.take().run();
    assertThat(orders.take().number()).isEqualTo(FetchHandler.MAX_BLOCKS_PER_NODE);
  }

  @Test
  void smallBlocksShareAFrameAndAnUrgentOneGoesFirstAndAlone() throws Exception {
    for (int i = 0; i < 4; i++) {
      ask(client, i, i == 3);
    }
    client.flush();
    List<IncomingRequest> taken = take(orders, 4);
    // So that no flush comes between the answers.
    synchronized (taken.get(0).outbox) {
      taken.forEach(incoming -> incoming.send(blockFor(incoming), false));
      network.take().run();
    }

    assertThat(take(outcomes, 4)).containsExactly("3 came", "0 came", "1 came", "2 came");
    assertThat(partsOfFrames).as("a header and the blocks").containsExactly(2, 4);
    await().until(() -> arena.heldBytes() == 0);
  }

  @Test
  void anUrgentReadWaitsForNoOther() throws Exception {
    for (int i = 0; i < 100; i++) {
      ask(client, 2L * i, false);
    }
    client.flush();
    take(orders, 100).forEach(IncomingRequest::readLater);
    ask(client, 999, true);
    client.flush();
    await().until(() -> disk.size() == 2);
    orders.take().readLater();
    ask(client, 1000, false);
    client.flush();

    await().until(() -> disk.size() == 3);
    List.copyOf(disk).get(2).run();
    assertThat(outcomes.take()).isEqualTo("999 came");
  }

  @Test
  void unrelatedUrgentReadsGetAThreadEach() throws Exception {
    for (int i = 0; i < 3; i++) {
      ask(client, 2L * i, true);
    }
    client.flush();
    List<IncomingRequest> taken = take(orders, 3);
    synchronized (taken.get(0).reads) {
      taken.forEach(IncomingRequest::readLater);
    }
    taken.get(0).reads.start();

    assertThat(disk).hasSize(3);
  }

  @Test
  void anOverdueStreamFailsWhatItOwesAndTheNextStartsAfresh() throws Exception {
    ask(client, 0, false);
    client.flush();
    IncomingRequest late = orders.take();
    client.expire(Duration.ofHours(1));
    assertThat(outcomes).isEmpty();

    client.expire(Duration.ZERO);
    assertThat(outcomes.take()).isEqualTo("0 no answer in time");
    late.send(blockFor(late), false);
    network.forEach(Runnable::run);
    network.clear();
    ask(client, 1, false);
    client.flush();
    orders.take().refuse();
    network.take().run();

    assertThat(outcomes.take()).isEqualTo("1 refused");
    await().until(() -> arena.heldBytes() == 0);
  }

  @Test
  void aSecondAnswerEndsTheStream() throws Exception {
    ask(client, 0, false);
    ask(client, 1, false);
    client.flush();
    IncomingRequest first = orders.take();
    first.refuse();
    first.refuse();
    network.take().run();

    assertThat(take(outcomes, 2))
        .containsExactly("0 refused", "1 a frame answers what was not asked");
  }

  @Test
  void aClosedClientFailsWhatItOwesAndWhatItIsAskedLater() throws Exception {
    ask(client, 0, false);
    client.flush();
    orders.take();
    client.close();
    assertThat(outcomes.take()).isEqualTo("0 closed");
    ask(client, 1, false);
    client.flush();
    assertThat(outcomes.take()).isEqualTo("1 closed");
    assertThat(orders).isEmpty();
  }

  @Override
  public void respond(IncomingRequest incoming) {
    orders.add(incoming);
  }

  @Override
  public void read(IncomingRequest incoming, OutgoingFrame frame) {
    frame.add(incoming.number(), blockFor(incoming), false);
  }

  private Block blockFor(IncomingRequest incoming) {
    return arena.copyOf(incoming.blockRequest().key(), ByteBuffer.allocate(100));
  }

  private void ask(FetchClient asker, long index, boolean urgent) {
    BlockKey key = new BlockKey(1, new FileId(2, 3), 4, index);
    asker.add(
        new BlockRequest(key, urgent, false, false, 0, OptionalLong.empty()),
        new FetchClient.Listener() {
          @Override
          public void onBlock(BlockHeader header, Block block) {
            block.release();
            outcomes.add(index + " came");
          }

          @Override
          public void onRefusal(FetchRefusal refusal) {
            outcomes.add(index + " refused");
          }

          @Override
          public void onFailure(IOException cause) {
            outcomes.add(index + " " + cause.getMessage());
          }
        });
  }

  private static <T> List<T> take(BlockingQueue<T> queue, int count) throws InterruptedException {
    List<T> taken = new ArrayList<>();
    while (taken.size() < count) {
      taken.add(queue.take());
    }
    return taken;
  }
}
