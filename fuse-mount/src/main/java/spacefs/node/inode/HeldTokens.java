package spacefs.node.inode;

import com.google.common.collect.ImmutableList;
import com.google.common.collect.ImmutableRangeSet;
import com.google.common.collect.Range;
import com.google.common.collect.RangeSet;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import org.jspecify.annotations.Nullable;
import spacefs.log.Claim;
import spacefs.log.LoggedFile;
import spacefs.rpc.TokenRanges;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.Reclaim;
import spacefs.rpc.proto.TokenMode;

/**
 * The block tokens that this node holds on one file, and the writes that are using them.
 *
 * <p>A write pins its blocks from the check of the token until its bytes are logged. A recall takes
 * the token away at once, so that no new write can start, and then waits for the pins. Reads need
 * no pin: one that began under a token may finish with the versions that it saw.
 */
public final class HeldTokens {
  private static final long BUSY_NANOS = TimeUnit.SECONDS.toNanos(1);

  /** How long "shared" holds before the node asks for a token again. */
  private static final long SHARED_NANOS = TimeUnit.SECONDS.toNanos(1);

  /** A write in progress. */
  public record Pin(Range<Long> blocks, Claim claim, CompletableFuture<Boolean> released) {}

  private TokenRanges ranges = TokenRanges.NONE;
  private List<Pin> pins = List.of();
  private int waiters;
  private long recalledAt;
  private long busyUntil;
  private long sharedUntil;

  /** Counts a request for a token, or with -1 its end. */
  public void countWaiter(int change) {
    waiters += change;
  }

  public boolean hasWaiters() {
    return waiters > 0;
  }

  /** Another node is about to write. */
  public void recalled(long nowNanos) {
    busyUntil = nowNanos - recalledAt < BUSY_NANOS ? nowNanos + BUSY_NANOS : busyUntil;
    recalledAt = nowNanos;
  }

  /** Whether other nodes change the file too often for the kernel's caches to be of use. */
  public boolean isBusy(long nowNanos) {
    return nowNanos < busyUntil;
  }

  /** The server has said whether reads and writes should go through it. */
  public void setShared(boolean shared, long nowNanos) {
    sharedUntil = shared ? nowNanos + SHARED_NANOS : 0;
  }

  public boolean isShared(long nowNanos) {
    return nowNanos < sharedUntil;
  }

  public boolean covers(TokenMode mode, Range<Long> blocks) {
    return ranges.covers(mode, blocks);
  }

  public void add(TokenMode mode, Range<Long> blocks) {
    ranges = ranges.with(mode, blocks);
  }

  public void remove(Range<Long> blocks, boolean keepRead) {
    ranges = ranges.without(blocks, keepRead);
  }

  public Pin pin(Range<Long> blocks, Claim claim) {
    Pin pin = new Pin(blocks, claim, new CompletableFuture<>());
    pins = ImmutableList.<Pin>builder().addAll(pins).add(pin).build();
    return pin;
  }

  public void unpin(Pin pin) {
    pins =
        pins.size() == 1 ? List.of() : pins.stream().filter(other -> !other.equals(pin)).toList();
    pin.released().complete(true);
  }

  List<Pin> pins() {
    return pins;
  }

  /**
   * What a hello must claim for the writes that are logged or under way; null if there are none.
   */
  public @Nullable Reclaim reclaim(LoggedFile log) {
    RangeSet<Long> blocks = log.blocks();
    pins.forEach(pin -> blocks.add(pin.blocks()));
    LoggedFile.Summary logged = log.summary();
    if (blocks.isEmpty() || (logged == null && pins.isEmpty())) {
      return null;
    }
    return Reclaim.newBuilder()
        .setFile(Wire.ref(log.id()))
        .setSession((logged == null ? pins.get(0).claim() : logged.claim()).session())
        .addAllBlocks(blocks.asRanges().stream().map(Wire::span).toList())
        .build();
  }

  /** Takes up what a hello claimed, if the session that granted it still stands. */
  public boolean takeBack(Reclaim reclaim, long session) {
    if (reclaim.getSession() == session) {
      reclaim.getBlocksList().forEach(span -> add(TokenMode.TOKEN_WRITE, Wire.blocks(span)));
    }
    return reclaim.getSession() == session;
  }

  /** Completes when the writes that are now under way in {@code blocks} have ended. */
  public CompletableFuture<Void> unpinned(Range<Long> blocks) {
    return CompletableFuture.allOf(
        pins.stream()
            .filter(pin -> ImmutableRangeSet.of(pin.blocks()).intersects(blocks))
            .map(Pin::released)
            .toArray(CompletableFuture<?>[]::new));
  }
}
