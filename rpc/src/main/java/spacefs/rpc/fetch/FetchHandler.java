package spacefs.rpc.fetch;

import java.io.IOException;
import java.net.ProtocolException;
import java.nio.ByteBuffer;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.concurrent.Executor;
import spacefs.rpc.Line;
import spacefs.rpc.proto.FetchRequest;
import spacefs.rpc.wire.BlockRequest;
import spacefs.rpc.wire.BlockWire;
import spacefs.rpc.wire.OutgoingFrame;
import spacefs.rpc.wire.Prefixed;

/**
 * Takes fetches for the server or a peer, and gives each node's data connection an {@link Outbox}
 * and {@link DiskReads}. Past its limits it reads no more of a data connection until it has
 * answered some of it.
 */
public final class FetchHandler implements Line.Acceptor {
  /** Twice what a node's prefetch budget holds of the smallest blocks. */
  static final int MAX_BLOCKS_PER_NODE = 16_384;

  private static final int MAX_BLOCKS = 1 << 18;
  private static final int MAX_REQUEST_BYTES = 64 * BlockWire.MAX_KEYS;

  /** Where the blocks come from. */
  public interface Responder {
    /** Sees that the request is answered. Must not block. */
    void respond(IncomingRequest incoming);

    /**
     * Adds one answer to the frame, for a request that was left to {@link
     * IncomingRequest#readLater}.
     */
    void read(IncomingRequest incoming, OutgoingFrame frame);
  }

  private final Executor network;
  private final Executor disk;
  private final Responder responder;

  // Guarded by this object's monitor, as are the askers' counts.
  private final Set<Asker> askers = new HashSet<>();
  private int owedToAll;

  /** Neither executor may refuse a task. Reads block on {@code disk}. */
  public FetchHandler(Executor network, Executor disk, Responder responder) {
    this.network = network;
    this.disk = disk;
    this.responder = responder;
  }

  /** Shows each node that is waiting that this process has not stopped. */
  public void keepAlive() {
    List<Asker> waiting;
    synchronized (this) {
      waiting = askers.stream().filter(asker -> asker.owed > 0).toList();
    }
    for (Asker asker : waiting) {
      if (asker.line.isReady()) {
        asker.line.send(new OutgoingFrame().seal());
      }
    }
  }

  @Override
  public synchronized Line.Listener accept(Line line) {
    Asker asker = new Asker(line);
    askers.add(asker);
    return asker;
  }

  private final class Asker implements Line.Listener {
    final Line line;
    int owed;
    private final Outbox outbox;
    private final DiskReads reads;
    private final Prefixed requests = new Prefixed(MAX_REQUEST_BYTES);
    private boolean paused;
    private long nextNumber;

    Asker(Line line) {
      this.line = line;
      outbox = new Outbox(line, network, answered -> owe(-answered));
      reads = new DiskReads(line, disk, responder, answered -> owe(-answered));
    }

    @Override
    public void onBytes(ByteBuffer bytes) throws IOException {
      for (byte[] next = requests.read(bytes); next != null; next = requests.read(bytes)) {
        FetchRequest request = FetchRequest.parseFrom(next);
        List<BlockRequest> blockRequests;
        try {
          blockRequests = BlockWire.decodeRequests(request);
        } catch (IllegalArgumentException e) {
          throw (ProtocolException) new ProtocolException(e.getMessage()).initCause(e);
        }
        owe(blockRequests.size());
        for (BlockRequest blockRequest : blockRequests) {
          responder.respond(
              new IncomingRequest(outbox, reads, request.getNode(), nextNumber++, blockRequest));
        }
      }
      onReady();
    }

    @Override
    public void onReady() {
      reads.start(); // First, or blocks at hand could keep the network full for ever.
      outbox.flush();
    }

    @Override
    public void onClose(IOException cause) {
      outbox.end();
      reads.end();
      synchronized (FetchHandler.this) {
        askers.remove(this);
        owedToAll -= owed;
      }
    }

    private void owe(int more) {
      synchronized (FetchHandler.this) {
        if (askers.contains(this)) {
          owed += more;
          owedToAll += more;
          int limit = owedToAll < MAX_BLOCKS ? MAX_BLOCKS_PER_NODE : BlockWire.MAX_KEYS;
          if (paused != (owed >= limit)) {
            paused = !paused;
            line.setReading(!paused);
          }
        }
      }
    }
  }
}
