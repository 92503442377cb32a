package spacefs.node.writeback;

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
import spacefs.node.inode.FileTables;
import spacefs.node.inode.Inode;
import spacefs.node.session.NodeLock;
import spacefs.node.session.Session;
import spacefs.node.session.Wait;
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
public final class Transfers {
  private static final long RETRY_MILLIS = 50;
  private static final long BUSY_NANOS = TimeUnit.SECONDS.toNanos(10);

  /**
   * How long a killed program's transfer may still take before the connection is given up for it.
   */
  private static final long GRACE_MILLIS = 2000;

  /** The node was fenced, so the tokens behind the work are gone. */
  public static final class SessionLost extends Exception {
    private static final long serialVersionUID = 1L;

    SessionLost() {
      super(null, null, false, false);
    }
  }

  /** Work that has been sent once. */
  record Pending(Welcome connection, List<FileWork> work, CompletableFuture<TransferReply> reply) {}

  private final NodeLock lock;
  private final Session session;
  private final FileTables files;
  private volatile long busyUntil;

  public Transfers(Session session, FileTables files) {
    lock = session.lock();
    this.session = session;
    this.files = files;
  }

  /** For work that needs no token. */
  @CanIgnoreReturnValue
  public long send(Wait wait, FileWork.Builder work) {
    while (true) {
      try {
        return send(wait, wait.await(session.link().connection()).getSession(), work);
      } catch (SessionLost e) {
        wait.check();
      }
    }
  }

  @CanIgnoreReturnValue
  public long send(Wait wait, long sessionId, FileWork.Builder work) throws SessionLost {
    WorkResult result = send(wait, sessionId, List.of(work.build())).get(0);
    if (result.getErrno() != 0) {
      throw new FsException(result.getErrno());
    }
    return result.getValue();
  }

  /** The files' new states have been taken in when this returns. */
  public List<WorkResult> send(Wait wait, long sessionId, List<FileWork> work) throws SessionLost {
    return await(wait, begin(wait, sessionId, work));
  }

  /** The caller must then {@link #await} or {@link #abandon} it. */
  Pending begin(Wait wait, long sessionId, List<FileWork> work) throws SessionLost {
    for (FileWork one : work) {
      // Bytes leave the log once they are on the server's disk, so their file must be there too.
      FileId file = Wire.id(one.getFile());
      CompletableFuture<?> changes =
          one.hasDestage() || one.hasSync()
              ? files.changes().synced(file)
              : files.changes().applied(file);
      wait.await(changes);
      if (one.hasCopy()) {
        wait.await(files.changes().applied(Wire.id(one.getCopy().getSource())));
      }
    }
    Welcome connection = wait.await(session.link().connection());
    if (connection.getSession() != sessionId) {
      throw new SessionLost();
    }
    TransferRequest request =
        TransferRequest.newBuilder()
            .setNode(session.nodeId())
            .setConnection(connection.getConnection())
            .addAllWork(work)
            .build();
    return new Pending(connection, work, start(request));
  }

  /** However this ends, the work can no longer arrive after any that is sent later. */
  public List<WorkResult> await(Wait wait, Pending first) throws SessionLost {
    for (Pending sent = first; ; sent = begin(wait, sent.connection.getSession(), sent.work)) {
      try {
        return wait.await(sent.reply).getResultsList();
      } catch (StatusRuntimeException e) {
        if (e.getStatus().getCode() == Status.Code.RESOURCE_EXHAUSTED) {
          busyUntil = session.nanos() + BUSY_NANOS;
        } else {
          // It may yet arrive, after later writes. On a new connection the server would refuse it.
          session.link().disconnect(sent.connection);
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
    if (!session.scheduler().poll(sent.reply, session.link().silentNanos() > 0 ? 0 : GRACE_MILLIS)
        || sent.reply.isCompletedExceptionally()) {
      session.link().disconnect(sent.connection);
    }
  }

  /** Whether the server has lately had too many transfers at once. */
  boolean isServerBusy() {
    return session.nanos() < busyUntil;
  }

  private void noteDurability(FileWork work, WorkResult result, long startedAt) {
    FileId file = Wire.id(work.getFile());
    if (result.hasSyncFailure()) {
      session
          .unsynced()
          .syncFailed(
              result.getSyncFailure().getId(),
              changed -> work.getSync() || changed.equals(file),
              session.nanos() - result.getSyncFailure().getNanosAgo());
    }
    if (work.hasTruncate() || work.hasAllocate() || work.hasCopy()) {
      session.unsynced().changed(file, startedAt);
      session.unsynced().changed(file, session.nanos());
    } else if (result.getErrno() == 0 && work.getSync()) {
      session.unsynced().syncedAll(startedAt);
    } else if (result.getErrno() == 0 && (work.hasSync() || work.hasDestage())) {
      session.unsynced().synced(file, startedAt);
    }
  }

  private CompletableFuture<TransferReply> start(TransferRequest request) {
    CompletableFuture<TransferReply> result = new CompletableFuture<>();
    long startedAt = session.nanos();
    Metadata headers = new Metadata();
    headers.put(Wire.TRANSFER_BYTES, Integer.toString(request.getSerializedSize()));
    StorageGrpc.newStub(session.link().dataChannel())
        .withInterceptors(MetadataUtils.newAttachHeadersInterceptor(headers))
        .withWaitForReady()
        .transfer(
            request,
            new StreamObserver<>() {
              @Override
              public void onNext(TransferReply reply) {
                synchronized (lock) {
                  for (WorkResult done : reply.getResultsList()) {
                    Inode inode = files.inodes().find(done.getState().getFile());
                    if (inode != null) {
                      files.inodes().update(inode, done.getState());
                      if (done.getAlone() && done.getState().getLinks() == 0) {
                        inode.leftAlone();
                      }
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
