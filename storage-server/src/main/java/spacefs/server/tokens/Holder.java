package spacefs.server.tokens;

import com.google.common.collect.Range;
import com.google.common.math.LongMath;
import spacefs.rpc.TokenRanges;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.Holding;
import spacefs.rpc.proto.TokenMode;

/** What one node holds on one file. With no tokens, it still says that the node knows the file. */
final class Holder {
  /** A read that takes blocks from a writer takes this many more, for the reads that follow. */
  private static final long READ_AHEAD_BLOCKS = 32;

  /** Past this, a holder's ranges are recalled whole. */
  private static final int MAX_RANGES = 64;

  private static final Range<Long> START = Range.closedOpen(0L, 1L);

  final long node;
  boolean attributes;
  boolean names;

  /** The node understands that a contended directory's names may be taken away for good. */
  boolean namesRevocable;

  /** The directory's token covers its files: see {@link DirectoryTokens}. */
  boolean coversFiles;

  TokenRanges ranges = TokenRanges.NONE;

  /** What the node last asked for, and so where it is probably working. */
  Range<Long> focus = START;

  /** Of the newest state that the node was sent. */
  long stamp;

  int unansweredRecalls;

  /**
   * Those of them that take attributes or names away, which its kernel may therefore still have.
   */
  int unansweredRevocations;

  Holder(long node) {
    this.node = node;
  }

  Holding describe() {
    return Holding.newBuilder()
        .setNode(node)
        .setAttributes(attributes)
        .setNames(names)
        .addAllRead(
            ranges.read().difference(ranges.write()).asRanges().stream().map(Wire::span).toList())
        .addAllWrite(ranges.write().asRanges().stream().map(Wire::span).toList())
        .build();
  }

  void add(TokenMode mode, Range<Long> blocks) {
    ranges = ranges.with(mode, blocks);
  }

  void remove(Range<Long> blocks, boolean keepRead) {
    ranges = ranges.without(blocks, keepRead);
  }

  /**
   * Chooses what to take from this holder for another's need: the whole side of the file that lies
   * away from where the holder works, so that two nodes in two places part after one recall.
   */
  Range<Long> yieldTo(TokenMode mode, Range<Long> need) {
    if (ranges.read().asRanges().size() > MAX_RANGES
        || ranges.write().asRanges().size() > MAX_RANGES) {
      return Wire.WHOLE_FILE;
    }
    long first = need.lowerEndpoint();
    long end = need.upperEndpoint();
    Range<Long> side;
    if (first >= focus.upperEndpoint()) {
      side = Range.closedOpen(first, Long.MAX_VALUE);
    } else if (end <= focus.lowerEndpoint()) {
      side = Range.closedOpen(0L, focus.lowerEndpoint());
    } else {
      side = ranges.writes() ? Range.closedOpen(first, Long.MAX_VALUE) : Wire.WHOLE_FILE;
    }
    if (mode == TokenMode.TOKEN_WRITE) {
      return side;
    }
    // A reader should not wait for the destage of more than it is about to read.
    long ahead = LongMath.saturatedAdd(end, READ_AHEAD_BLOCKS);
    return Range.closedOpen(first, Math.min(ahead, side.upperEndpoint()));
  }
}
