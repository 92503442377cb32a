package spacefs.server;

import io.grpc.stub.ServerCallStreamObserver;
import org.jspecify.annotations.Nullable;
import spacefs.rpc.proto.ServerMessage;

/** One node's control stream. Used only under the loop's lock. */
final class Connection {
  /** A node that reads nothing for this many messages is cut off. */
  private static final int MAX_UNREAD = 100_000;

  final String host;
  @Nullable Session session;

  /** Calls that have had no final reply. */
  int calls;

  private final ServerCallStreamObserver<ServerMessage> stream;
  private int unread;
  private boolean closed;

  Connection(ServerCallStreamObserver<ServerMessage> stream, String host) {
    this.stream = stream;
    this.host = host;
  }

  boolean isOpen() {
    return !closed;
  }

  void send(ServerMessage.Builder message) {
    unread = stream.isReady() ? 0 : unread + 1;
    if (unread > MAX_UNREAD) {
      close();
    } else if (!closed) {
      stream.onNext(message.build());
    }
  }

  void refuse(String reason) {
    send(ServerMessage.newBuilder().setRefusal(reason));
    close();
  }

  void close() {
    if (!closed) {
      closed = true;
      stream.onCompleted();
    }
  }
}
