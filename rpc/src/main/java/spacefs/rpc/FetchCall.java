package spacefs.rpc;

import io.grpc.Metadata;
import io.grpc.ServerCall;
import io.grpc.Status;
import java.io.InputStream;
import java.util.List;
import java.util.concurrent.Executor;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import spacefs.core.BlockKey;
import spacefs.rpc.proto.FetchRefusal;
import spacefs.rpc.proto.FetchRequest;

/** One fetch being answered. Any thread may answer any key, once; the last answer ends the call. */
public final class FetchCall {
  private static final Logger log = LoggerFactory.getLogger(FetchCall.class);

  private final ServerCall<FetchRequest, InputStream> call;
  private final FetchRequest request;
  private final List<BlockKey> keys;
  private final Outbox outbox;
  private int unanswered;
  private int framesInTransit;
  private volatile boolean ended;

  FetchCall(
      ServerCall<FetchRequest, InputStream> call,
      FetchRequest request,
      List<BlockKey> keys,
      Outbox outbox) {
    this.call = call;
    this.request = request;
    this.keys = keys;
    this.outbox = outbox;
    unanswered = keys.size();
    call.sendHeaders(new Metadata());
  }

  public FetchRequest request() {
    return request;
  }

  public List<BlockKey> keys() {
    return keys;
  }

  /** Answers these keys at once. */
  public void refuse(List<FetchRefusal> refusals) {
    if (!refusals.isEmpty()) {
      write(OutgoingFrame.refusing(refusals));
    }
  }

  /** Sends the frame in its turn, from {@code where}, which must not refuse a task. */
  public void send(Executor where, OutgoingFrame frame) {
    outbox.add(request.getUrgent(), 1, where, () -> sendInTurn(frame));
  }

  /** As {@link #send}, but makes the frames only when their turn comes, one after another. */
  public void sendLater(Executor where, List<Supplier<OutgoingFrame>> makers) {
    if (makers.isEmpty()) {
      return;
    }
    outbox.add(
        request.getUrgent(),
        makers.size(),
        where,
        () -> makers.forEach(maker -> sendInTurn(ended ? null : make(maker))));
  }

  void keepAlive() {
    write(OutgoingFrame.refusing(List.of()));
  }

  /** The network has taken what was written so far. */
  synchronized void drained() {
    outbox.sent(framesInTransit);
    framesInTransit = 0;
  }

  synchronized void ended() {
    ended = true;
    drained();
  }

  private @Nullable OutgoingFrame make(Supplier<OutgoingFrame> maker) {
    try {
      return maker.get();
    } catch (RuntimeException e) {
      log.error("Cannot send a block", e);
      close(Status.INTERNAL);
      return null;
    }
  }

  private synchronized void sendInTurn(@Nullable OutgoingFrame frame) {
    framesInTransit++;
    if (frame != null) {
      write(frame);
    }
    if (ended || call.isReady()) {
      drained();
    }
  }

  private synchronized void write(OutgoingFrame frame) {
    if (ended || unanswered == 0) {
      frame.close();
      return;
    }
    call.sendMessage(frame);
    if (frame.answers() == unanswered) {
      close(Status.OK);
    } else {
      unanswered -= frame.answers();
    }
  }

  private synchronized void close(Status status) {
    if (!ended && unanswered > 0) {
      unanswered = 0;
      call.close(status, new Metadata());
    }
  }
}
