package spacefs.node.coherence;

import static java.util.Objects.requireNonNull;

import com.codahale.metrics.Counter;
import com.google.common.collect.Range;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.function.Function;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import spacefs.log.Claim;
import spacefs.node.inode.FileTables;
import spacefs.node.inode.HeldTokens;
import spacefs.node.inode.Inode;
import spacefs.node.inode.WriteBackState;
import spacefs.node.session.NodeLock;
import spacefs.node.session.PendingRpcs;
import spacefs.node.session.Session;
import spacefs.node.session.Wait;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.Acquire;
import spacefs.rpc.proto.Reply;
import spacefs.rpc.proto.Request;
import spacefs.rpc.proto.TokenMode;

/** Gets the token that a read or a write needs, and lets the call use it at least once. */
public final class Tokens {

  /** The blocks that a call needs, which can depend on where the file ends. */
  public interface Need {
    Range<Long> blocks();
  }

  private final NodeLock lock;
  private final Session session;
  private final FileTables files;
  private final Counter requests;

  public Tokens(Session session, FileTables files) {
    lock = session.lock();
    this.session = session;
    this.files = files;
    requests = session.metrics().counter("tokens.requests");
  }

  /** Returns what {@code use} makes, under the node's lock, of the token. */
  @CanIgnoreReturnValue
  public <T> T with(
      Wait wait, Inode inode, TokenMode mode, Need need, Function<Range<Long>, T> use) {
    return withOrShared(wait, inode, mode, need, false, use).orElseThrow();
  }

  /** Returns nothing if {@code mayShare} and the call should go through the server instead. */
  @CanIgnoreReturnValue
  public <T> Optional<T> withOrShared(
      Wait wait,
      Inode inode,
      TokenMode mode,
      Need need,
      boolean mayShare,
      Function<Range<Long>, T> use) {
    while (true) {
      CompletableFuture<?> obstacle;
      Range<Long> blocks;
      synchronized (lock) {
        obstacle = obstacle(inode);
        blocks = need.blocks();
        if (obstacle == null && inode.tokens().covers(mode, blocks)) {
          return Optional.of(use.apply(blocks));
        } else if (obstacle == null && mayShare && inode.tokens().isShared(session.nanos())) {
          return Optional.empty();
        }
      }
      if (obstacle != null) {
        wait.await(obstacle);
        continue;
      }
      // Used as the grant arrives, or the next recall could take it before this thread wakes.
      Optional<T> used =
          request(
              wait,
              inode,
              mode,
              blocks,
              mayShare,
              () ->
                  obstacle(inode) == null && inode.tokens().covers(mode, need.blocks())
                      ? Optional.of(use.apply(need.blocks()))
                      : Optional.empty());
      if (used.isPresent()) {
        return used;
      }
    }
  }

  /**
   * Asks the server, whatever the node holds; the reply also brings the file's present versions.
   */
  @CanIgnoreReturnValue
  public <T> T request(
      Wait wait,
      Inode inode,
      TokenMode mode,
      Range<Long> blocks,
      boolean mayShare,
      Supplier<T> then) {
    requests.inc();
    synchronized (lock) {
      inode.tokens().countWaiter(1);
    }
    try {
      Acquire.Builder acquire =
          Acquire.newBuilder().setMode(mode).setBlocks(Wire.span(blocks)).setMayShare(mayShare);
      return session
          .rpcs()
          .call(
              wait,
              Requests.about(inode).setAcquire(acquire),
              reply -> noteShared(inode, reply),
              reply -> then.get());
    } finally {
      synchronized (lock) {
        inode.tokens().countWaiter(-1);
      }
    }
  }

  private void noteShared(Inode inode, Reply reply) {
    inode.tokens().setShared(reply.getShared(), session.nanos());
  }

  /**
   * Sends a read or a write through the server, behind any writes that are yet to be reconciled.
   */
  @CanIgnoreReturnValue
  public Reply through(Wait wait, Inode inode, long handle, Request.Builder request) {
    while (true) {
      CompletableFuture<?> obstacle;
      PendingRpcs.Call<Reply> call = null;
      synchronized (lock) {
        obstacle = obstacle(inode);
        if (obstacle == null) {
          files.handles().check(handle);
          call = session.rpcs().start(request, reply -> noteShared(inode, reply), reply -> reply);
        }
      }
      if (call != null) {
        return session.rpcs().await(wait, call);
      }
      wait.await(requireNonNull(obstacle));
    }
  }

  /** What must happen before the file's contents can be used, if anything. */
  private @Nullable CompletableFuture<?> obstacle(Inode inode) {
    WriteBackState state = inode.writeBack();
    if (!session.isTrusted()) {
      return session.link().nextRenewal();
    }
    return state == null || state.reconciled().isDone() ? null : state.reconciled();
  }

  /** Pins blocks for a write. The caller holds the node's lock and their token. */
  public HeldTokens.Pin pin(Inode inode, Range<Long> blocks) {

    files.dirty().add(inode);
    return inode
        .tokens()
        .pin(blocks, new Claim(session.welcome().getSession(), inode.versions().latest()));
  }

  public void unpin(Inode inode, HeldTokens.Pin pin) {
    synchronized (lock) {
      inode.tokens().unpin(pin);
    }
  }
}
