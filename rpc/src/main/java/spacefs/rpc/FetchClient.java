package spacefs.rpc;

import io.grpc.CallOptions;
import io.grpc.Channel;
import io.grpc.ClientCall;
import io.grpc.Context;
import io.grpc.Metadata;
import io.grpc.Status;
import java.io.IOException;
import java.io.InputStream;
import java.time.Duration;
import java.util.List;
import org.jspecify.annotations.Nullable;
import spacefs.cache.Arena;
import spacefs.cache.Block;
import spacefs.core.BlockKey;
import spacefs.rpc.proto.BlockHeader;
import spacefs.rpc.proto.FetchRefusal;
import spacefs.rpc.proto.FetchRequest;

/** Asks the server or a peer for blocks, and copies them from the network into an arena. */
public final class FetchClient extends ClientCall.Listener<InputStream> {
  /** Its methods are called one at a time, on the network's threads. */
  public interface Listener {
    /** Takes over the reference to the block. */
    void onBlock(BlockHeader header, Block block);

    /** An empty list only shows that the other side is alive. */
    void onRefusals(List<FetchRefusal> refusals);

    /** Comes last. OK means that every key was answered, and DATA_LOSS that a frame was bad. */
    void onEnd(Status status);
  }

  /** Within one process this is the only flow control, and each frame holds a whole buffer. */
  private static final int FRAMES_AHEAD = 4;

  private final ClientCall<FetchRequest, InputStream> call;
  private final FrameDecoder decoder;
  private final Listener listener;
  private @Nullable Status rejection;

  private FetchClient(
      ClientCall<FetchRequest, InputStream> call, FrameDecoder decoder, Listener listener) {
    this.call = call;
    this.decoder = decoder;
    this.listener = listener;
  }

  public static void fetch(
      Channel channel,
      FetchRequest.Builder request,
      List<BlockKey> keys,
      Duration deadline,
      Arena arena,
      Listener listener) {
    // Inside a handler, the call would otherwise be cancelled when that handler's own call ends.
    Context previous = Context.ROOT.attach();
    try {
      ClientCall<FetchRequest, InputStream> call =
          channel.newCall(BlockWire.FETCH, CallOptions.DEFAULT.withDeadlineAfter(deadline));
      FetchClient client = new FetchClient(call, new FrameDecoder(keys, arena, listener), listener);
      call.start(client, new Metadata());
      call.sendMessage(request.addAllKeys(BlockWire.encode(keys)).build());
      call.halfClose();
      // Last, so that no frame, and so no cancellation, can come while this thread uses the call.
      call.request(FRAMES_AHEAD);
    } finally {
      Context.ROOT.detach(previous);
    }
  }

  @Override
  public void onMessage(InputStream frame) {
    try {
      if (rejection == null) {
        decoder.decode(frame);
        call.request(1);
      }
    } catch (IOException e) {
      rejection = Status.DATA_LOSS.withDescription(e.getMessage());
      call.cancel(e.getMessage(), e);
    }
  }

  @Override
  public void onClose(Status status, Metadata trailers) {
    if (rejection != null) {
      listener.onEnd(rejection);
    } else if (status.isOk() && !decoder.isComplete()) {
      listener.onEnd(Status.DATA_LOSS.withDescription("some blocks went unanswered"));
    } else {
      listener.onEnd(status);
    }
  }
}
