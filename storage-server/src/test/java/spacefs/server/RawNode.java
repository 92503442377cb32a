package spacefs.server;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.net.HostAndPort;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import io.grpc.ManagedChannel;
import io.grpc.stub.StreamObserver;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.TimeUnit;
import java.util.function.Predicate;
import spacefs.rpc.Transport;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.Hello;
import spacefs.rpc.proto.NodeMessage;
import spacefs.rpc.proto.RecallAck;
import spacefs.rpc.proto.Reply;
import spacefs.rpc.proto.Request;
import spacefs.rpc.proto.ServerMessage;
import spacefs.rpc.proto.StorageGrpc;

/** Speaks the protocol by hand, so that a test can send what a real node never would. */
final class RawNode implements AutoCloseable {
  final ManagedChannel channel;
  volatile boolean answersRecalls = true;
  private final BlockingQueue<ServerMessage> inbox = new LinkedBlockingQueue<>();
  private final StreamObserver<NodeMessage> stream;
  private long nextId = 1000;

  RawNode(Transport transport, HostAndPort server) {
    channel = transport.connect(server);
    stream =
        StorageGrpc.newStub(channel)
            .attach(
                new StreamObserver<>() {
                  @Override
                  public void onNext(ServerMessage message) {
                    if (message.hasRecall() && answersRecalls) {
                      send(
                          NodeMessage.newBuilder()
                              .setAck(RecallAck.newBuilder().setId(message.getRecall().getId())));
                    }
                    inbox.add(message);
                  }

                  @Override
                  public void onError(Throwable error) {}

                  @Override
                  public void onCompleted() {}
                });
  }

  synchronized void send(NodeMessage.Builder message) {
    stream.onNext(message.build());
  }

  static Hello.Builder hello(long node) {
    return Hello.newBuilder().setProtocol(Wire.PROTOCOL).setNode(node);
  }

  ServerMessage greet(Hello.Builder hello) {
    send(NodeMessage.newBuilder().setHello(hello));
    return next(message -> message.hasWelcome() || message.hasRefusal());
  }

  @CanIgnoreReturnValue
  Reply call(Request.Builder request) {
    return replyTo(start(request));
  }

  /** Sends a request, and returns its id. */
  @CanIgnoreReturnValue
  long start(Request.Builder request) {
    long id = request.getId() == 0 ? nextId++ : request.getId();
    send(NodeMessage.newBuilder().setRequest(request.clone().setId(id)));
    return id;
  }

  Reply replyTo(long id) {
    return next(message -> message.getReply().getId() == id).getReply();
  }

  @CanIgnoreReturnValue
  ServerMessage next(Predicate<ServerMessage> wanted) {
    try {
      while (true) {
        ServerMessage message = inbox.poll(30, TimeUnit.SECONDS);
        assertThat(message).as("the server's next message").isNotNull();
        if (wanted.test(message)) {
          return message;
        }
      }
    } catch (InterruptedException e) {
      throw new AssertionError(e);
    }
  }

  @Override
  public void close() {
    channel.shutdownNow();
  }
}
