package spacefs.node;

import static java.util.Objects.requireNonNull;

import com.codahale.metrics.Counter;
import com.google.common.collect.Range;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import java.util.function.Function;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import spacefs.log.Claim;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.Acquire;
import spacefs.rpc.proto.Reply;
import spacefs.rpc.proto.Request;
import spacefs.rpc.proto.TokenMode;

/** Gets the token that a read or a write needs, and lets the call use it at least once. */
final class Tokens {
  /** How long "shared" holds before the node asks for a token again. */
  private static final long SHARED_NANOS = TimeUnit.SECONDS.toNanos(1);

  /** The blocks that a call needs, which can depend on where the file ends. */
  interface Need {
    Range<Long> blocks();
  }

  private final NodeState node;
  private final Counter requests;

  Tokens(NodeState node) {
    this.node = node;
    requests = node.metrics.counter("tokens.requests");
  }

  /** Returns what {@code use} makes, under the node's lock, of the token. */
  @CanIgnoreReturnValue
  <T> T with(Wait wait, Inode inode, TokenMode mode, Need need, Function<Range<Long>, T> use) {
    return withOrShared(wait, inode, mode, need, false, use).orElseThrow();
  }

  /** Returns nothing if {@code mayShare} and the call should go through the server instead. */
  @CanIgnoreReturnValue
  <T> Optional<T> withOrShared(
      Wait wait,
      Inode inode,
      TokenMode mode,
      Need need,
      boolean mayShare,
      Function<Range<Long>, T> use) {
    while (true) {
      CompletableFuture<?> obstacle;
      Range<Long> blocks;
      synchronized (node) {
        obstacle = obstacle(inode);
        blocks = need.blocks();
        if (obstacle == null && inode.tokens.covers(mode, blocks)) {
          return Optional.of(use.apply(blocks));
        } else if (obstacle == null && mayShare && NodeState.now() < inode.sharedUntil) {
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
                  obstacle(inode) == null && inode.tokens.covers(mode, need.blocks())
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
  <T> T request(
      Wait wait,
      Inode inode,
      TokenMode mode,
      Range<Long> blocks,
      boolean mayShare,
      Supplier<T> then) {
    requests.inc();
    synchronized (node) {
      inode.tokenWaiters++;
    }
    try {
      Acquire.Builder acquire =
          Acquire.newBuilder().setMode(mode).setBlocks(Wire.span(blocks)).setMayShare(mayShare);
      return node.calls.call(
          wait,
          Calls.about(inode).setAcquire(acquire),
          reply -> noteShared(inode, reply),
          reply -> then.get());
    } finally {
      synchronized (node) {
        inode.tokenWaiters--;
      }
    }
  }

  private static void noteShared(Inode inode, Reply reply) {
    inode.sharedUntil = reply.getShared() ? NodeState.now() + SHARED_NANOS : 0;
  }

  /** Sends a read or a write through the server, behind any writes that are yet to be settled. */
  @CanIgnoreReturnValue
  Reply through(Wait wait, Inode inode, long handle, Request.Builder request) {
    while (true) {
      CompletableFuture<?> obstacle;
      Calls.Call<Reply> call = null;
      synchronized (node) {
        obstacle = obstacle(inode);
        if (obstacle == null) {
          node.check(handle);
          call = node.calls.start(request, reply -> noteShared(inode, reply), reply -> reply);
        }
      }
      if (call != null) {
        return node.calls.await(wait, call);
      }
      wait.await(requireNonNull(obstacle));
    }
  }

  /** What must happen before the file's contents can be used, if anything. */
  private @Nullable CompletableFuture<?> obstacle(Inode inode) {
    Writing writing = inode.writing;
    if (!node.isTrusted()) {
      return node.link.nextRenewal();
    }
    return writing == null || writing.settled.isDone() ? null : writing.settled;
  }

  /** Pins blocks for a write. The caller holds the node's lock and their token. */
  HeldTokens.Pin pin(Inode inode, Range<Long> blocks) {
    node.writing(inode);
    node.markDirty(inode);
    return inode.tokens.pin(
        blocks, new Claim(node.link.welcome().getSession(), inode.versions.latest()));
  }

  void unpin(Inode inode, HeldTokens.Pin pin) {
    synchronized (node) {
      inode.tokens.unpin(pin);
    }
  }
}
