package spacefs.server;

import java.util.List;
import org.jspecify.annotations.Nullable;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.Figure;
import spacefs.rpc.proto.ServerMessage;
import spacefs.rpc.proto.StoredSession;

/** A node whose lease stands. */
final class Session {
  final long node;
  final CallNotes notes;
  StoredSession stored;
  @Nullable Connection connection;

  /** What transfers must name; zero while none may start. */
  long connectionNumber;

  /**
   * The version of the protocol that the last hello agreed on. The node ignores whatever a later
   * version added, so the server must not wait for its answer to that.
   */
  int protocol = Wire.PROTOCOL;

  int transfers;

  /** It may neither renew nor return, and is fenced as soon as that is safe. */
  boolean evicted;

  List<Figure> figures = List.of();

  Session(StoredSession stored, CallNotes notes) {
    this.node = stored.getMember().getNode();
    this.stored = stored;
    this.notes = notes;
  }

  boolean isConnected() {
    return connection != null && connection.isOpen();
  }

  void send(ServerMessage.Builder message) {
    if (connection != null) {
      connection.send(message);
    }
  }

  void disconnect() {
    if (connection != null) {
      connection.close();
    }
    connection = null;
    connectionNumber = 0;
  }
}
