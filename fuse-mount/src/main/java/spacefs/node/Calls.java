package spacefs.node;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.util.List;
import java.util.NavigableMap;
import java.util.TreeMap;
import java.util.concurrent.CompletableFuture;
import java.util.function.Consumer;
import java.util.function.Function;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;
import spacefs.core.FileId;
import spacefs.core.FsException;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.FileRef;
import spacefs.rpc.proto.NoArguments;
import spacefs.rpc.proto.NodeMessage;
import spacefs.rpc.proto.Reply;
import spacefs.rpc.proto.Request;
import spacefs.vfs.Caller;

/**
 * The requests that the server has yet to answer. They are sent again, under the same ids, on each
 * new connection, so a program just pauses while the server is away.
 */
final class Calls {
  static final NoArguments NONE = NoArguments.getDefaultInstance();

  /** A request in progress. Its callbacks run under the node's lock. */
  static final class Call<T> {
    final Request.Builder request;
    final CompletableFuture<T> result = new CompletableFuture<>();
    private final Consumer<Reply> inOrder;
    private final Function<Reply, T> finish;
    private Reply reply = Reply.getDefaultInstance();
    private @Nullable Inode subject;
    private boolean abandoned;

    private Call(Request.Builder request, Consumer<Reply> inOrder, Function<Reply, T> finish) {
      this.request = request;
      this.inOrder = inOrder;
      this.finish = finish;
    }
  }

  private final NodeState node;
  private final NavigableMap<Long, Call<?>> pending = new TreeMap<>();

  /** The server may remember ids from an earlier run of this node. */
  private long nextId = System.currentTimeMillis() << 16;

  private long lastStartedAt;

  Calls(NodeState node) {
    this.node = node;
  }

  long quietNanos() {
    return NodeState.now() - lastStartedAt;
  }

  long nextId() {
    return nextId++;
  }

  static Request.Builder about(Inode inode) {
    return Request.newBuilder().setFile(Wire.ref(inode.id));
  }

  static Request.Builder about(Inode inode, Caller caller) {
    return about(inode).setUid(caller.uid()).setGid(caller.gid());
  }

  @CanIgnoreReturnValue
  Reply call(Wait wait, Request.Builder request) {
    return call(wait, request, reply -> {}, reply -> reply);
  }

  /**
   * Sends a request and waits for its end. Every grant in the reply has been taken in by the time
   * of the callbacks.
   *
   * @param inOrder updates caches, in order with recalls; it runs again if the request is repeated
   * @param finish runs once, and only if its result will reach the caller
   */
  @CanIgnoreReturnValue
  <T> T call(
      Wait wait, Request.Builder request, Consumer<Reply> inOrder, Function<Reply, T> finish) {
    return await(wait, start(request, inOrder, finish));
  }

  @CanIgnoreReturnValue
  <T> Call<T> start(Request.Builder request, Consumer<Reply> inOrder, Function<Reply, T> finish) {
    synchronized (node) {
      Call<T> call = new Call<>(request.setId(nextId()), inOrder, finish);
      pending.put(request.getId(), call);
      lastStartedAt = NodeState.now();
      send(call);
      return call;
    }
  }

  @CanIgnoreReturnValue
  <T> T await(Wait wait, Call<T> call) {
    try {
      return wait.await(call.result);
    } catch (FsException e) {
      if (abandon(call) || call.result.isCompletedExceptionally()) {
        throw e;
      }
      return call.result.join();
    }
  }

  /**
   * Returns false if the call has just ended. A reply that still comes is taken in all the same.
   */
  @CanIgnoreReturnValue
  boolean abandon(Call<?> call) {
    synchronized (node) {
      call.abandoned = !call.result.isDone();
      if (call.abandoned && !node.link.isConnected()) {
        end(call);
      }
      return call.abandoned;
    }
  }

  private void send(Call<?> call) {
    // A lock can be waited for all day, and the server keeps no note of one.
    Call<?> oldest =
        pending.values().stream()
            .filter(each -> !each.request.hasSetLock())
            .findFirst()
            .orElse(call);
    if (node.link.isConnected()) {
      noteChange(call); // A retry may find it noted as done, though a power cut has taken it.
    }
    node.link.send(
        NodeMessage.newBuilder().setRequest(call.request.setSettledBelow(oldest.request.getId())));
  }

  void resend() {
    for (Call<?> call : List.copyOf(pending.values())) {
      if (call.abandoned) {
        end(call);
      } else {
        call.reply = Reply.getDefaultInstance();
        send(call);
      }
    }
  }

  void fail(Predicate<Request.Builder> which, FsException failure) {
    for (Call<?> call : List.copyOf(pending.values())) {
      if (which.test(call.request)) {
        call.result.completeExceptionally(failure);
        end(call);
      }
    }
  }

  /** Whether a call that holds a directory's lock in the kernel is waiting for other nodes. */
  boolean awaitsOtherNodes() {
    return pending.values().stream().anyMatch(call -> !call.abandoned && call.reply.getMore());
  }

  /** Whether a call that holds this directory's lock in the kernel is under way. */
  boolean isChangingNames(FileId directory) {
    FileRef ref = Wire.ref(directory);
    return pending.values().stream()
        .filter(call -> !call.abandoned)
        .anyMatch(call -> directoriesChangedBy(call.request).contains(ref));
  }

  private static List<FileRef> directoriesChangedBy(Request.Builder request) {
    return switch (request.getCallCase()) {
      case MAKE -> request.getMake().getUnnamed() ? List.of() : List.of(request.getFile());
      case LINK, REMOVE -> List.of(request.getFile());
      case RENAME -> List.of(request.getFile(), request.getRename().getNewParent());
      default -> List.of();
    };
  }

  void receive(Reply reply) {
    Call<?> call = pending.get(reply.getId());
    if (call != null) {
      receive(call, reply);
    }
    node.inodes.trim();
  }

  private <T> void receive(Call<T> call, Reply reply) {
    try {
      if (reply.getErrno() != 0) {
        throw new FsException(reply.getErrno());
      }
      if (!call.reply.getMore()) {
        call.reply = reply;
        absorb(call, reply);
      }
      if (reply.getMore()) {
        return;
      }
      if (!call.abandoned) {
        call.result.complete(call.finish.apply(call.reply));
      }
    } catch (RuntimeException e) {
      call.result.completeExceptionally(e);
    }
    end(call);
  }

  private void absorb(Call<?> call, Reply reply) {
    List<Inode> changed = reply.getChangedList().stream().map(node.inodes::absorb).toList();
    changed.forEach(inode -> node.unsynced.changed(inode.id, NodeState.now()));
    noteChange(call);
    if (reply.hasSubject()) {
      Inode subject = node.inodes.absorb(reply.getSubject());
      subject.holds++;
      letGo(call);
      call.subject = subject;
    }
    call.inOrder.accept(reply);
    changed.forEach(node.inodes::evictIfUnwanted);
  }

  private void noteChange(Call<?> call) {
    Request.Builder request = call.request;
    List<FileRef> files =
        switch (request.getCallCase()) {
          case SET_ATTRIBUTES, SET_XATTR, REMOVE_XATTR, WRITE_THROUGH -> List.of(request.getFile());
          case LINK -> List.of(request.getFile(), request.getLink());
          default -> directoriesChangedBy(request);
        };
    files.forEach(file -> node.unsynced.changed(Wire.id(file), NodeState.now()));
  }

  private void end(Call<?> call) {
    pending.remove(call.request.getId());
    letGo(call);
  }

  private void letGo(Call<?> call) {
    if (call.subject != null) {
      node.inodes.unhold(call.subject);
      call.subject = null;
    }
  }
}
