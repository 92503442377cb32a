package spacefs.rpc;

import io.grpc.Metadata;
import io.grpc.ServerCall;
import io.grpc.ServerCallHandler;
import io.grpc.Status;
import java.io.InputStream;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.concurrent.Executor;
import spacefs.rpc.proto.FetchRequest;

/**
 * Takes fetches for the server or a peer, and gives each node's stream an {@link Outbox}. Past its
 * limits it reads no more of a stream until it has answered some of it.
 */
public final class FetchHandler implements ServerCallHandler<FetchRequest, InputStream> {
  /** Twice what a node's prefetch budget holds of the smallest blocks. */
  static final int MAX_BLOCKS_PER_NODE = 16_384;

  private static final int MAX_BLOCKS = 1 << 18;

  /** Where the blocks come from. */
  public interface Responder {
    /** Sees that the order is answered. Must not block. */
    void respond(Order order);

    /** Adds one answer to the frame, for an order that was left to {@link Order#readLater}. */
    void read(Order order, OutgoingFrame frame);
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
    waiting.forEach(asker -> asker.outbox.keepAlive());
  }

  @Override
  public ServerCall.Listener<FetchRequest> startCall(
      ServerCall<FetchRequest, InputStream> call, Metadata headers) {
    Asker asker = new Asker(call);
    synchronized (this) {
      askers.add(asker);
    }
    call.request(1);
    return asker;
  }

  private final class Asker extends ServerCall.Listener<FetchRequest> {
    final ServerCall<FetchRequest, InputStream> call;
    final Outbox outbox;
    int owed;

    private boolean paused;
    private long nextNumber;

    Asker(ServerCall<FetchRequest, InputStream> call) {
      this.call = call;
      outbox = new Outbox(call, network, disk, responder, this::answered);
    }

    @Override
    public void onMessage(FetchRequest request) {
      List<Want> wants;
      try {
        wants = BlockWire.decodeWants(request);
      } catch (IllegalArgumentException e) {
        outbox.close(Status.INVALID_ARGUMENT.withDescription(e.getMessage()));
        return;
      }
      synchronized (FetchHandler.this) {
        owed += wants.size();
        owedToAll += wants.size();
        paused = true;
      }
      for (Want want : wants) {
        responder.respond(new Order(outbox, request.getNode(), nextNumber++, want));
      }
      outbox.flush();
    }

    private void answered(int count) {
      synchronized (FetchHandler.this) {
        if (!askers.contains(this)) {
          return;
        }
        owed -= count;
        owedToAll -= count;
        int limit = owedToAll < MAX_BLOCKS ? MAX_BLOCKS_PER_NODE : BlockWire.MAX_KEYS;
        if (!paused || owed >= limit) {
          return;
        }
        paused = false;
      }
      call.request(1);
    }

    @Override
    public void onReady() {
      outbox.flush();
    }

    @Override
    public void onHalfClose() {
      outbox.close(Status.OK);
    }

    @Override
    public void onCancel() {
      onComplete();
    }

    @Override
    public void onComplete() {
      outbox.ended();
      synchronized (FetchHandler.this) {
        owedToAll -= askers.remove(this) ? owed : 0;
      }
    }
  }
}
