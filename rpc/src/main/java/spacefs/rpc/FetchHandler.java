package spacefs.rpc;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.Objects.requireNonNull;

import io.grpc.Metadata;
import io.grpc.ServerCall;
import io.grpc.ServerCallHandler;
import io.grpc.Status;
import java.io.InputStream;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;
import spacefs.core.BlockKey;
import spacefs.rpc.proto.FetchRequest;

/** Takes fetches for the server or a peer, within limits, and gives each node its own outbox. */
public final class FetchHandler implements ServerCallHandler<FetchRequest, InputStream> {
  /** Twice what a node's prefetch budget holds of the smallest blocks. */
  public static final int MAX_BLOCKS_PER_NODE = 16_384;

  private static final int MAX_BLOCKS = 1 << 18;

  private static final class Asker {
    final Set<FetchCall> calls = new LinkedHashSet<>();
    final Outbox outbox;
    int blocks;

    Asker(Outbox outbox) {
      this.outbox = outbox;
    }
  }

  private final int maxSendingPerNode;
  private final Consumer<FetchCall> responder;
  private final Map<Long, Asker> askers = new HashMap<>();
  private int blocks;

  /** {@code responder} must not block. */
  public FetchHandler(int maxSendingPerNode, Consumer<FetchCall> responder) {

    this.maxSendingPerNode = maxSendingPerNode;
    this.responder = responder;
  }

  /** Shows each node that is waiting that this process has not stopped. */
  public void keepAlive() {
    List<FetchCall> oldest = new ArrayList<>();
    synchronized (this) {
      askers.values().forEach(asker -> oldest.add(asker.calls.iterator().next()));
    }
    oldest.forEach(FetchCall::keepAlive);
  }

  @Override
  public ServerCall.Listener<FetchRequest> startCall(
      ServerCall<FetchRequest, InputStream> call, Metadata headers) {
    call.request(1);
    return new ServerCall.Listener<>() {
      private @Nullable FetchCall fetch;

      @Override
      public void onMessage(FetchRequest request) {
        try {
          List<BlockKey> keys = BlockWire.decodeKeys(request.getKeysList());
          checkArgument(!keys.isEmpty(), "a fetch of no blocks");
          fetch = open(call, request, keys);
        } catch (IllegalArgumentException e) {
          call.close(Status.INVALID_ARGUMENT.withDescription(e.getMessage()), new Metadata());
          return;
        }
        if (fetch == null) {
          call.close(
              Status.RESOURCE_EXHAUSTED.withDescription("too many blocks queued"), new Metadata());
        } else {
          responder.accept(fetch);
        }
      }

      @Override
      public void onReady() {
        if (fetch != null) {
          fetch.drained();
        }
      }

      @Override
      public void onCancel() {
        onComplete();
      }

      @Override
      public void onComplete() {
        if (fetch != null) {
          fetch.ended();
          forget(fetch);
        }
      }
    };
  }

  private synchronized @Nullable FetchCall open(
      ServerCall<FetchRequest, InputStream> call, FetchRequest request, List<BlockKey> keys) {
    if (blocks + keys.size() > MAX_BLOCKS) {
      return null;
    }
    Asker asker =
        askers.computeIfAbsent(request.getNode(), node -> new Asker(new Outbox(maxSendingPerNode)));
    if (asker.blocks + keys.size() > MAX_BLOCKS_PER_NODE) {
      return null;
    }
    FetchCall fetch = new FetchCall(call, request, keys, asker.outbox);
    asker.calls.add(fetch);
    asker.blocks += keys.size();
    blocks += keys.size();
    return fetch;
  }

  private synchronized void forget(FetchCall fetch) {
    Asker asker = requireNonNull(askers.get(fetch.request().getNode()));
    asker.calls.remove(fetch);
    asker.blocks -= fetch.keys().size();
    blocks -= fetch.keys().size();
    if (asker.calls.isEmpty()) {
      askers.remove(fetch.request().getNode());
    }
  }
}
