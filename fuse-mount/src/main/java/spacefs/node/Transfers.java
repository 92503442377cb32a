package spacefs.node;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import io.grpc.Metadata;
import io.grpc.Status;
import io.grpc.StatusRuntimeException;
import io.grpc.stub.MetadataUtils;
import io.grpc.stub.StreamObserver;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import spacefs.core.FileId;
import spacefs.core.FsException;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.FileWork;
import spacefs.rpc.proto.StorageGrpc;
import spacefs.rpc.proto.TransferReply;
import spacefs.rpc.proto.TransferRequest;
import spacefs.rpc.proto.Welcome;
import spacefs.rpc.proto.WorkResult;

/**
 * Sends work that relies on write tokens, until it is answered or the session that granted them is
 * over.
 */
final class Transfers {
  private static final long RETRY_MILLIS = 50;
  private static final long BUSY_NANOS = TimeUnit.SECONDS.toNanos(10);

  /**
   * How long a killed program's transfer may still take before the connection is given up for it.
   */
  private static final long GRACE_MILLIS = 2000;

  /** The node was fenced, so the tokens behind the work are gone. */
  static final class SessionLost extends Exception {
    private static final long serialVersionUID = 1L;

    SessionLost() {
      super(null, null, false, false);
    }
  }

  /** Work that has been sent once. */
  record Pending(Welcome connection, List<FileWork> work, CompletableFuture<TransferReply> reply) {}

  private final NodeState node;
  private volatile long busyUntil;

  Transfers(NodeState node) {
    this.node = node;
  }

  /** For work that needs no token. */
  @CanIgnoreReturnValue
  long send(Wait wait, FileWork.Builder work) {
    while (true) {
      try {
        return send(wait, node.link.connection(wait).getSession(), work);
      } catch (SessionLost e) {
        wait.check();
      }
    }
  }

  @CanIgnoreReturnValue
  long send(Wait wait, long session, FileWork.Builder work) throws SessionLost {
    WorkResult result = send(wait, session, List.of(work.build())).get(0);
    if (result.getErrno() != 0) {
      throw new FsException(result.getErrno());
    }
    return result.getValue();
  }

  /** The files' new states have been taken in when this returns. */
  List<WorkResult> send(Wait wait, long session, List<FileWork> work) throws SessionLost {
    return await(wait, begin(wait, session, work));
  }

  /** The caller must then {@link #await} or {@link #abandon} it. */
  Pending begin(Wait wait, long session, List<FileWork> work) throws SessionLost {
    Welcome connection = node.link.connection(wait);
    if (connection.getSession() != session) {
      throw new SessionLost();
    }
    TransferRequest request =
        TransferRequest.newBuilder()
            .setNode(node.identity.id())
            .setConnection(connection.getConnection())
            .addAllWork(work)
            .build();
    return new Pending(connection, work, start(request));
  }

  /** However this ends, the work can no longer arrive after any that is sent later. */
  List<WorkResult> await(Wait wait, Pending first) throws SessionLost {
    for (Pending sent = first; ; sent = begin(wait, sent.connection.getSession(), sent.work)) {
      try {
        return wait.await(sent.reply).getResultsList();
      } catch (StatusRuntimeException e) {
        if (e.getStatus().getCode() == Status.Code.RESOURCE_EXHAUSTED) {
          busyUntil = NodeState.now() + BUSY_NANOS;
        } else {
          // It may yet arrive, after later writes. On a new connection the server would refuse it.
          node.link.disconnect(sent.connection);
        }
        wait.pause(RETRY_MILLIS);
      } catch (FsException gaveUp) {
        abandon(sent);
        throw gaveUp;
      }
    }
  }

  /** Sees that the work has been done by now, or never will be. */
  void abandon(Pending sent) {
    if (!Wait.poll(sent.reply, node.link.silentNanos() > 0 ? 0 : GRACE_MILLIS)
        || sent.reply.isCompletedExceptionally()) {
      node.link.disconnect(sent.connection);
    }
  }

  /** Whether the server has lately had too many transfers at once. */
  boolean isServerBusy() {
    return NodeState.now() < busyUntil;
  }

  private void noteDurability(FileWork work, WorkResult result, long startedAt) {
    FileId file = Wire.id(work.getFile());
    if (result.hasSyncFailure()) {
      node.unsynced.syncFailed(
          result.getSyncFailure().getId(),
          changed -> work.getSync() || changed.equals(file),
          NodeState.now() - result.getSyncFailure().getNanosAgo());
    }
    if (work.hasTruncate() || work.hasAllocate() || work.hasCopy()) {
      node.unsynced.changed(file, startedAt);
      node.unsynced.changed(file, NodeState.now());
    } else if (result.getErrno() == 0 && work.getSync()) {
      node.unsynced.syncedAll(startedAt);
    } else if (result.getErrno() == 0 && (work.hasSync() || work.hasDestage())) {
      node.unsynced.synced(file, startedAt);
    }
  }

  private CompletableFuture<TransferReply> start(TransferRequest request) {
    CompletableFuture<TransferReply> result = new CompletableFuture<>();
    long startedAt = NodeState.now();
    Metadata headers = new Metadata();
    headers.put(Wire.TRANSFER_BYTES, Integer.toString(request.getSerializedSize()));
    StorageGrpc.newStub(node.link.data)
        .withInterceptors(MetadataUtils.newAttachHeadersInterceptor(headers))
        .withWaitForReady()
        .transfer(
            request,
            new StreamObserver<>() {
              @Override
              public void onNext(TransferReply reply) {
                synchronized (node) {
                  for (WorkResult done : reply.getResultsList()) {
                    Inode inode = node.inodes.find(Wire.id(done.getState().getFile()));
                    if (inode != null) {
                      node.inodes.update(inode, done.getState());
                      // Nobody comes to know a file that has no name.
                      inode.usedElsewhere &= !(done.getAlone() && done.getState().getLinks() == 0);
                    }
                  }
                }
                for (int i = 0;
                    i < Math.min(request.getWorkCount(), reply.getResultsCount());
                    i++) {
                  noteDurability(request.getWork(i), reply.getResults(i), startedAt);
                }
                result.complete(reply);
              }

              @Override
              public void onError(Throwable error) {
                result.completeExceptionally(Status.fromThrowable(error).asRuntimeException());
              }

              @Override
              public void onCompleted() {}
            });
    return result;
  }
}
