package spacefs.server.session;

import io.grpc.stub.ServerCallStreamObserver;
import org.jspecify.annotations.Nullable;
import spacefs.rpc.proto.ServerMessage;

/** One node's control stream. Used only under the loop's lock. */
public final class Connection {
  /** A node that reads nothing for this many messages is cut off. */
  private static final int MAX_UNREAD = 100_000;

  private final String host;
  private @Nullable Session session;

  /** Calls that have had no final reply. */
  private int calls;

  private final ServerCallStreamObserver<ServerMessage> stream;
  private int unread;
  private boolean closed;

  public Connection(ServerCallStreamObserver<ServerMessage> stream, String host) {
    this.stream = stream;
    this.host = host;
  }

  String host() {
    return host;
  }

  /** Null until the node's hello has been accepted. */
  public @Nullable Session session() {
    return session;
  }

  void attach(Session session) {
    this.session = session;
  }

  public int calls() {
    return calls;
  }

  void countCalls(int change) {
    calls += change;
  }

  public boolean isOpen() {
    return !closed;
  }

  public void send(ServerMessage.Builder message) {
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

  public void close() {
    if (!closed) {
      closed = true;
      stream.onCompleted();
    }
  }
}
