package spacefs.server.dispatch;

import io.grpc.Context;
import io.grpc.Contexts;
import io.grpc.Grpc;
import io.grpc.Metadata;
import io.grpc.ServerCall;
import io.grpc.ServerCallHandler;
import io.grpc.ServerInterceptor;
import io.grpc.ServerInterceptors;
import io.grpc.ServerServiceDefinition;
import io.grpc.Status;
import io.grpc.stub.ServerCallStreamObserver;
import io.grpc.stub.StreamObserver;
import java.net.InetSocketAddress;
import spacefs.core.FsException;
import spacefs.rpc.proto.NodeMessage;
import spacefs.rpc.proto.ServerMessage;
import spacefs.rpc.proto.StorageGrpc;
import spacefs.rpc.proto.TransferReply;
import spacefs.rpc.proto.TransferRequest;
import spacefs.server.data.Transfers;
import spacefs.server.session.Connection;
import spacefs.server.session.EventLoop;
import spacefs.server.session.Membership;

/** Carries the Storage service's messages between gRPC's threads and the server's own. */
public final class StorageService extends StorageGrpc.StorageImplBase {
  /** How many of one node's messages may wait for the loop. */
  private static final int WINDOW = 64;

  private static final Context.Key<String> HOST = Context.key("host");

  private final EventLoop loop;
  private final Membership membership;
  private final Dispatcher dispatcher;
  private final Transfers transfers;

  public StorageService(
      EventLoop loop, Membership membership, Dispatcher dispatcher, Transfers transfers) {
    this.loop = loop;
    this.membership = membership;
    this.dispatcher = dispatcher;
    this.transfers = transfers;
  }

  public ServerServiceDefinition definition() {
    return ServerInterceptors.intercept(
        this,
        new TransferAdmission(),
        new ServerInterceptor() {
          @Override
          public <Q, A> ServerCall.Listener<Q> interceptCall(
              ServerCall<Q, A> call, Metadata headers, ServerCallHandler<Q, A> next) {
            // Other hosts reach a node on the server's own host by the server's address.
            String host =
                call.getAttributes().get(Grpc.TRANSPORT_ATTR_REMOTE_ADDR)
                            instanceof InetSocketAddress remote
                        && !remote.getAddress().isLoopbackAddress()
                    ? remote.getAddress().getHostAddress()
                    : "";
            return Contexts.interceptCall(
                Context.current().withValue(HOST, host), call, headers, next);
          }
        });
  }

  @Override
  public StreamObserver<NodeMessage> attach(StreamObserver<ServerMessage> replies) {
    ServerCallStreamObserver<ServerMessage> stream =
        (ServerCallStreamObserver<ServerMessage>) replies;
    Connection connection = new Connection(stream, HOST.get());
    // With a handler, sending on a cancelled stream is harmless.
    stream.setOnCancelHandler(() -> ended(connection));
    stream.disableAutoRequest();
    stream.request(WINDOW);
    return new StreamObserver<>() {
      private int handled;

      @Override
      public void onNext(NodeMessage message) {
        loop.post(
            () -> {
              if (++handled % (WINDOW / 2) == 0) {
                stream.request(WINDOW / 2);
              }
              dispatcher.handle(connection, message);
            });
      }

      @Override
      public void onError(Throwable error) {
        ended(connection);
      }

      @Override
      public void onCompleted() {
        ended(connection);
      }
    };
  }

  private void ended(Connection connection) {
    loop.post(
        () -> {
          connection.close();
          membership.changed();
        });
  }

  @Override
  public void transfer(TransferRequest request, StreamObserver<TransferReply> reply) {
    TransferAdmission.Share share = TransferAdmission.SHARE.get();
    if (!share.startWork(request.getSerializedSize())) {
      reply.onError(TransferAdmission.BUSY.asException());
      return;
    }
    loop.offload(
        () -> {
          try {
            reply.onNext(transfers.run(request));
            reply.onCompleted();
          } catch (FsException e) {
            reply.onError(Status.ABORTED.withDescription(e.getMessage()).asException());
          } finally {
            share.endWork();
          }
        });
  }
}
