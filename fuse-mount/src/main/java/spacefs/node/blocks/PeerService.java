package spacefs.node.blocks;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.base.Throwables;
import io.grpc.Metadata;
import io.grpc.ServerCall;
import io.grpc.ServerCallHandler;
import io.grpc.ServerServiceDefinition;
import io.grpc.Status;
import io.grpc.stub.ServerCalls;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Semaphore;
import java.util.function.Function;
import spacefs.cache.Digest;
import spacefs.node.blocks.admin.Holdings;
import spacefs.node.blocks.memory.MemoryTier;
import spacefs.node.blocks.peer.Peers;
import spacefs.node.blocks.peer.RelocationReceiver;
import spacefs.rpc.proto.AdoptReply;
import spacefs.rpc.proto.AdoptRequest;
import spacefs.rpc.proto.BlocksGrpc;
import spacefs.rpc.proto.GossipReply;
import spacefs.rpc.proto.GossipRequest;
import spacefs.rpc.wire.BlockWire;

/** Takes the calls that peers make, checks them, and passes each to the part that does it. */
final class PeerService {
  /** For each of the calls that wait on a fetch. */
  private static final int MAX_OPEN_CALLS = 256;

  private final MemoryTier memory;
  private final Peers peers;
  private final Holdings holdings;
  private final Semaphore openCalls = new Semaphore(MAX_OPEN_CALLS);
  private volatile boolean leaving;

  PeerService(MemoryTier memory, Peers peers, Holdings holdings) {
    this.memory = memory;
    this.peers = peers;
    this.holdings = holdings;
  }

  ServerServiceDefinition definition() {
    return ServerServiceDefinition.builder(BlocksGrpc.SERVICE_NAME)
        .addMethod(BlocksGrpc.getGossipMethod(), (call, headers) -> listenToGossip(call))
        .addMethod(BlocksGrpc.getAdoptMethod(), unary(this::adopt))
        .addMethod(BlocksGrpc.getManageMethod(), unary(holdings::manage))
        .build();
  }

  /** Takes no more originals, as this node is about to hand on its own. */
  void leave() {
    leaving = true;
  }

  private ServerCall.Listener<GossipRequest> listenToGossip(
      ServerCall<GossipRequest, GossipReply> call) {
    call.sendHeaders(new Metadata());
    call.request(1);
    return new ServerCall.Listener<>() {
      @Override
      public void onMessage(GossipRequest request) {
        try {
          Digest digest = BlockWire.decodeDigest(request);
          boolean applied = memory.ask(policy -> policy.receive(request.getNode(), digest));
          checkArgument(call.isReady(), "digests come, but replies are not read");
          call.sendMessage(GossipReply.newBuilder().setApplied(applied).build());
          call.request(1);
        } catch (IllegalArgumentException e) {
          call.close(statusOf(e), new Metadata());
        }
      }
    };
  }

  private CompletableFuture<AdoptReply> adopt(AdoptRequest request) {
    return leaving
        ? CompletableFuture.completedFuture(AdoptReply.getDefaultInstance())
        : new RelocationReceiver(request, memory).run(peers.get(request.getNode()));
  }

  @SuppressWarnings("FutureReturnValueIgnored")
  private <Q, R> ServerCallHandler<Q, R> unary(Function<Q, CompletableFuture<R>> method) {
    return ServerCalls.asyncUnaryCall(
        (request, to) -> {
          if (!openCalls.tryAcquire()) {
            to.onError(Status.RESOURCE_EXHAUSTED.withDescription("too many calls").asException());
            return;
          }
          CompletableFuture.completedFuture(request)
              .thenCompose(method)
              .whenComplete(
                  (reply, failure) -> {
                    openCalls.release();
                    if (failure == null) {
                      to.onNext(reply);
                      to.onCompleted();
                    } else {
                      to.onError(statusOf(failure).asException());
                    }
                  });
        });
  }

  private static Status statusOf(Throwable failure) {
    Throwable cause = Throwables.getRootCause(failure);
    return (cause instanceof IllegalArgumentException ? Status.INVALID_ARGUMENT : Status.ABORTED)
        .withDescription(cause.getMessage());
  }
}
