package spacefs.node;

import com.google.common.collect.Range;
import java.util.List;
import spacefs.core.BlockKey;
import spacefs.rpc.proto.Holding;
import spacefs.rpc.proto.Span;

/**
 * One node's tokens on one file.
 *
 * @param read ranges of bytes that it may read but not write; one with no upper bound runs to the
 *     end
 */
public record TokenHolder(
    long node, boolean attributes, boolean names, List<Range<Long>> read, List<Range<Long>> write) {
  static TokenHolder of(Holding holding) {
    return new TokenHolder(
        holding.getNode(),
        holding.getAttributes(),
        holding.getNames(),
        bytes(holding.getReadList()),
        bytes(holding.getWriteList()));
  }

  private static List<Range<Long>> bytes(List<Span> spans) {
    return spans.stream()
        .map(
            span ->
                span.getEnd() > BlockKey.indexOf(Long.MAX_VALUE)
                    ? Range.atLeast(span.getFirst() * BlockKey.BLOCK_BYTES)
                    : Range.closedOpen(
                        span.getFirst() * BlockKey.BLOCK_BYTES,
                        span.getEnd() * BlockKey.BLOCK_BYTES))
        .toList();
  }
}
