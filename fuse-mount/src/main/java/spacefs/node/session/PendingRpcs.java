package spacefs.node.session;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import com.google.errorprone.annotations.concurrent.GuardedBy;
import java.util.List;
import java.util.NavigableMap;
import java.util.TreeMap;
import java.util.concurrent.CompletableFuture;
import java.util.function.Consumer;
import java.util.function.Function;
import java.util.function.Predicate;
import spacefs.core.FileId;
import spacefs.core.FsException;
import spacefs.rpc.LoggedChanges;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.NodeMessage;
import spacefs.rpc.proto.Reply;
import spacefs.rpc.proto.Request;
import spacefs.runtime.Scheduler;

/**
 * The requests that the server has yet to answer. They are sent again, under the same ids, on each
 * new connection, so a program just pauses while the server is away.
 */
public final class PendingRpcs {
  /** Takes the states and tokens out of replies. */
  public interface Grants {
    /**
     * Applies those in a reply, and runs {@code then} while all of its files are known.
     *
     * @return what to run when the call has ended, until when its subject stays known
     */
    Runnable apply(Reply reply, Runnable then);
  }

  /** Holds back a request that would otherwise overtake changes in this node's log. */
  public interface Gate {
    /** Returns the number of the logged change that must be applied first, or zero. */
    long changeBefore(Request.Builder request);
  }

  /** A request in progress. Its callbacks run under the node's lock. */
  public static final class Call<T> {
    private final Request.Builder request;
    private final CompletableFuture<T> result = new CompletableFuture<>();
    private final Consumer<Reply> inOrder;
    private final Function<Reply, T> finish;
    private Reply reply = Reply.getDefaultInstance();
    private Runnable letGo = () -> {};
    private boolean abandoned;

    /** The logged change that it is held back for, or zero. */
    private long heldFor;

    private Runnable unheard = () -> {};

    private Call(Request.Builder request, Consumer<Reply> inOrder, Function<Reply, T> finish) {
      this.request = request;
      this.inOrder = inOrder;
      this.finish = finish;
    }

    public long id() {
      return request.getId();
    }

    /** What to do if the call is abandoned and succeeds all the same. The caller holds the lock. */
    public void ifSucceedsUnheard(Runnable undo) {
      unheard = undo;
    }

    public CompletableFuture<T> result() {
      return result;
    }
  }

  private final NodeLock lock;
  private final Scheduler scheduler;
  private final ServerLink link;
  private final UnsyncedChanges unsynced;
  private final Grants grants;
  private final Gate gate;

  @GuardedBy("lock")
  private final NavigableMap<Long, Call<?>> pending = new TreeMap<>();

  /** The server may remember ids from an earlier run of this node. */
  @GuardedBy("lock")
  private long nextId;

  @GuardedBy("lock")
  private long lastStartedAt;

  public PendingRpcs(
      NodeLock lock,
      Scheduler scheduler,
      ServerLink link,
      UnsyncedChanges unsynced,
      Grants grants,
      Gate gate) {
    this.lock = lock;
    this.scheduler = scheduler;
    this.link = link;
    this.unsynced = unsynced;
    this.grants = grants;
    this.gate = gate;
    nextId = scheduler.wallTime().toEpochMilli() << 16;
  }

  public long quietNanos() {
    synchronized (lock) {
      return scheduler.nanos() - lastStartedAt;
    }
  }

  public long nextId() {
    synchronized (lock) {
      return nextId++;
    }
  }

  @CanIgnoreReturnValue
  public Reply call(Wait wait, Request.Builder request) {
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
  public <T> T call(
      Wait wait, Request.Builder request, Consumer<Reply> inOrder, Function<Reply, T> finish) {
    return await(wait, start(request, inOrder, finish));
  }

  @CanIgnoreReturnValue
  public <T> Call<T> start(
      Request.Builder request, Consumer<Reply> inOrder, Function<Reply, T> finish) {
    synchronized (lock) {
      Call<T> call = new Call<>(request.setId(nextId()), inOrder, finish);
      pending.put(request.getId(), call);
      lastStartedAt = scheduler.nanos();
      sendOrHold(call);
      return call;
    }
  }

  @CanIgnoreReturnValue
  public <T> T await(Wait wait, Call<T> call) {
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
  public boolean abandon(Call<?> call) {
    synchronized (lock) {
      call.abandoned = !call.result.isDone();
      if (call.abandoned && (!link.isConnected() || call.heldFor != 0)) {
        end(call);
      }
      return call.abandoned;
    }
  }

  @GuardedBy("lock")
  private void sendOrHold(Call<?> call) {
    call.heldFor = gate.changeBefore(call.request);
    if (call.heldFor == 0) {
      send(call);
    }
  }

  /** Sends the requests that were held back for logged changes up to this number, in order. */
  public void changesApplied(long number) {
    synchronized (lock) {
      for (Call<?> call : pending.values()) {
        if (call.heldFor != 0 && call.heldFor <= number) {
          call.heldFor = 0;
          send(call);
        }
      }
    }
  }

  @GuardedBy("lock")
  private void send(Call<?> call) {
    // A lock can be waited for all day, and the server keeps no note of one.
    Call<?> oldest =
        pending.values().stream()
            .filter(each -> !each.request.hasSetLock())
            .findFirst()
            .orElse(call);
    if (link.isConnected()) {
      noteChange(call); // A retry may find it noted as done, though a power cut has taken it.
    }
    link.send(
        NodeMessage.newBuilder().setRequest(call.request.setSettledBelow(oldest.request.getId())));
  }

  public void resend() {
    synchronized (lock) {
      for (Call<?> call : List.copyOf(pending.values())) {
        if (call.abandoned) {
          end(call);
        } else {
          call.reply = Reply.getDefaultInstance();
          sendOrHold(call);
        }
      }
    }
  }

  public void fail(Predicate<Request.Builder> which, FsException failure) {
    synchronized (lock) {
      for (Call<?> call : List.copyOf(pending.values())) {
        if (which.test(call.request)) {
          call.result.completeExceptionally(failure);
          end(call);
        }
      }
    }
  }

  /** Whether a call that holds a directory's lock in the kernel is waiting for other nodes. */
  public boolean awaitsOtherNodes() {
    synchronized (lock) {
      return pending.values().stream().anyMatch(call -> !call.abandoned && call.reply.getMore());
    }
  }

  /** Whether a call that holds this directory's lock in the kernel is under way. */
  public boolean isChangingNames(FileId directory) {
    return isAwaited(request -> LoggedChanges.directories(request).contains(directory));
  }

  /** Whether a caller is still waiting for such a request. */
  public boolean isAwaited(Predicate<Request.Builder> which) {
    synchronized (lock) {
      return pending.values().stream()
          .anyMatch(call -> !call.abandoned && which.test(call.request));
    }
  }

  public void receive(Reply reply) {
    synchronized (lock) {
      Call<?> call = pending.get(reply.getId());
      if (call != null) {
        receive(call, reply);
      }
    }
  }

  @GuardedBy("lock")
  private <T> void receive(Call<T> call, Reply reply) {
    try {
      if (reply.getErrno() != 0) {
        throw new FsException(reply.getErrno());
      }
      if (!call.reply.getMore()) {
        call.reply = reply;
        apply(call, reply);
      }
      if (reply.getMore()) {
        return;
      }
      if (call.abandoned) {
        call.unheard.run();
      } else {
        call.result.complete(call.finish.apply(call.reply));
      }
    } catch (FsException e) {
      call.result.completeExceptionally(e);
    }
    end(call);
  }

  private void apply(Call<?> call, Reply reply) {
    reply
        .getChangedList()
        .forEach(grant -> unsynced.changed(Wire.id(grant.getState().getFile()), scheduler.nanos()));
    noteChange(call);
    Runnable earlier = call.letGo;
    call.letGo = grants.apply(reply, () -> call.inOrder.accept(reply));
    earlier.run();
  }

  private void noteChange(Call<?> call) {
    Request.Builder request = call.request;
    List<FileId> files =
        switch (request.getCallCase()) {
          case SET_ATTRIBUTES, SET_XATTR, REMOVE_XATTR, WRITE_THROUGH ->
              List.of(Wire.id(request.getFile()));
          case LINK -> List.of(Wire.id(request.getFile()), Wire.id(request.getLink()));
          default -> LoggedChanges.directories(request);
        };
    files.forEach(file -> unsynced.changed(file, scheduler.nanos()));
  }

  @GuardedBy("lock")
  private void end(Call<?> call) {
    pending.remove(call.request.getId());
    call.letGo.run();
    call.letGo = () -> {};
  }
}
