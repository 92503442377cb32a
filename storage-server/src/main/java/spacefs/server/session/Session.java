package spacefs.server.session;

import java.util.LinkedHashSet;
import java.util.List;
import java.util.Set;
import org.jspecify.annotations.Nullable;
import spacefs.core.FileId;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.Figure;
import spacefs.rpc.proto.ServerMessage;
import spacefs.rpc.proto.StoredSession;

/** A node whose lease stands. Used only under the loop's lock. */
public final class Session {
  private final long node;
  private final DuplicateRequestCache requests;
  private final Set<FileId> unsynced = new LinkedHashSet<>();
  private StoredSession stored;
  private @Nullable Connection connection;

  /** What transfers must name; zero while none may start. */
  private long connectionNumber;

  private int protocol = Wire.PROTOCOL;
  private int transfers;
  private boolean evicted;
  private List<Figure> metrics = List.of();

  Session(StoredSession stored, DuplicateRequestCache requests) {
    this.node = stored.getMember().getNode();
    this.stored = stored;
    this.requests = requests;
  }

  public long node() {
    return node;
  }

  /** The node's own choice of name, made safe to print. */
  String name() {
    return stored.getMember().getName().replaceAll("\\p{Cntrl}", "?");
  }

  public DuplicateRequestCache requests() {
    return requests;
  }

  /** Files that the node's logged changes have touched since their last sync. */
  public Set<FileId> unsynced() {
    return unsynced;
  }

  StoredSession stored() {
    return stored;
  }

  /**
   * The version of the protocol that the last hello agreed on. The node ignores whatever a later
   * version added, so the server must not wait for its answer to that.
   */
  public int protocol() {
    return protocol;
  }

  void connect(Connection connection, long number, int protocol, StoredSession stored) {
    this.connection = connection;
    this.protocol = protocol;
    this.stored = stored;
    connectionNumber = number;
    evicted = false;
    connection.attach(this);
  }

  public @Nullable Connection openConnection() {
    return connection != null && connection.isOpen() ? connection : null;
  }

  public long connectionNumber() {
    return connectionNumber;
  }

  public void beginTransfer() {
    transfers++;
  }

  public void endTransfer() {
    transfers--;
  }

  boolean hasTransfers() {
    return transfers > 0;
  }

  /** The node may neither renew nor return, and is fenced as soon as that is safe. */
  void evict() {
    evicted = true;
    disconnect();
  }

  boolean isEvicted() {
    return evicted;
  }

  List<Figure> metrics() {
    return metrics;
  }

  void setMetrics(List<Figure> metrics) {
    this.metrics = metrics;
  }

  public void send(ServerMessage.Builder message) {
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
