package spacefs.server.dispatch;

import com.google.common.primitives.Ints;
import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.grpc.Context;
import io.grpc.Contexts;
import io.grpc.Metadata;
import io.grpc.ServerCall;
import io.grpc.ServerCallHandler;
import io.grpc.ServerInterceptor;
import io.grpc.Status;
import spacefs.rpc.Transport;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.StorageGrpc;

/**
 * Bounds the memory that transfers take, from their first byte until their work is done. A transfer
 * that does not fit is refused on its headers, so gRPC discards its bytes as they arrive, and the
 * node sends it again. The monitor guards the count and every share.
 */
final class TransferAdmission implements ServerInterceptor {
  static final Context.Key<Share> SHARE = Context.key("share");
  static final Status BUSY =
      Status.RESOURCE_EXHAUSTED.withDescription("too many transfers at once");

  private static final int MAX_BYTES = 128 << 20;

  /** Only small transfers may use this part, so that an fsync need not wait for bulk data. */
  private static final int RESERVE_BYTES = 16 << 20;

  private static final int SMALL_BYTES = 64 << 10;
  private static final int MIN_BYTES = 16 << 10;

  /** For a node that does not announce sizes: a whole batch. */
  private static final int ASSUMED_BYTES = 4 << 20;

  @GuardedBy("this")
  private int usedBytes;

  @Override
  public <Q, A> ServerCall.Listener<Q> interceptCall(
      ServerCall<Q, A> call, Metadata headers, ServerCallHandler<Q, A> next) {
    String method = call.getMethodDescriptor().getFullMethodName();
    if (!method.equals(StorageGrpc.getTransferMethod().getFullMethodName())) {
      return next.startCall(call, headers);
    }
    Integer announced = Ints.tryParse(String.valueOf(headers.get(Wire.TRANSFER_BYTES)));
    Share share = new Share();
    if (!share.resize(announced == null ? ASSUMED_BYTES : announced)) {
      call.close(BUSY, new Metadata());
      return new ServerCall.Listener<>() {};
    }
    // gRPC cancels a call's context however the call ends.
    Context.current().addListener(ended -> share.endCall(), Runnable::run);
    return Contexts.interceptCall(Context.current().withValue(SHARE, share), call, headers, next);
  }

  /** One transfer's part of the memory. */
  final class Share {
    @GuardedBy("TransferAdmission.this")
    private int bytes;

    @GuardedBy("TransferAdmission.this")
    private boolean working;

    /** The request has arrived. If this returns true, the share is held until {@link #endWork}. */
    boolean startWork(int requestBytes) {
      synchronized (TransferAdmission.this) {
        working = resize(requestBytes);
        return working;
      }
    }

    void endWork() {
      synchronized (TransferAdmission.this) {
        usedBytes -= bytes;
        bytes = 0;
      }
    }

    private void endCall() {
      synchronized (TransferAdmission.this) {
        if (!working) {
          endWork();
        }
      }
    }

    private boolean resize(int requestBytes) {
      int wanted = Ints.constrainToRange(requestBytes, MIN_BYTES, Transport.MAX_MESSAGE_BYTES);
      int limit = wanted <= SMALL_BYTES ? MAX_BYTES : MAX_BYTES - RESERVE_BYTES;
      synchronized (TransferAdmission.this) {
        if (wanted > bytes && usedBytes - bytes + wanted > limit) {
          return false;
        }
        usedBytes += wanted - bytes;
        bytes = wanted;
        return true;
      }
    }
  }
}
