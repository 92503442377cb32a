package spacefs.rpc;

import com.google.common.collect.ImmutableRangeSet;
import com.google.common.collect.Range;
import spacefs.rpc.proto.TokenMode;

/**
 * The blocks of one file that one node may read and write. The server and the node each keep one.
 * Nearly all are whole-file tokens, which share one instance.
 *
 * @param read includes what the node may write
 */
public record TokenRanges(ImmutableRangeSet<Long> read, ImmutableRangeSet<Long> write) {
  private static final ImmutableRangeSet<Long> NOTHING = ImmutableRangeSet.of();
  private static final ImmutableRangeSet<Long> EVERYTHING = ImmutableRangeSet.of(Wire.WHOLE_FILE);
  private static final TokenRanges READ_ALL = new TokenRanges(EVERYTHING, NOTHING);
  private static final TokenRanges WRITE_ALL = new TokenRanges(EVERYTHING, EVERYTHING);

  public static final TokenRanges NONE = new TokenRanges(NOTHING, NOTHING);

  public boolean covers(TokenMode mode, Range<Long> blocks) {
    return (mode == TokenMode.TOKEN_WRITE ? write : read).encloses(blocks);
  }

  public boolean writes() {
    return !write.isEmpty();
  }

  /** The blocks that another node cannot have in {@code mode}. */
  public ImmutableRangeSet<Long> inTheWayOf(TokenMode mode) {
    return mode == TokenMode.TOKEN_WRITE ? read : write;
  }

  public TokenRanges with(TokenMode mode, Range<Long> blocks) {
    boolean writing = mode == TokenMode.TOKEN_WRITE;
    if (blocks.equals(Wire.WHOLE_FILE) && (writing || !writes())) {
      return writing ? WRITE_ALL : READ_ALL;
    }
    ImmutableRangeSet<Long> added = ImmutableRangeSet.of(blocks);
    return new TokenRanges(read.union(added), writing ? write.union(added) : write);
  }

  public TokenRanges without(Range<Long> blocks, boolean keepRead) {
    ImmutableRangeSet<Long> gone = ImmutableRangeSet.of(blocks);
    return new TokenRanges(keepRead ? read : read.difference(gone), write.difference(gone));
  }
}
