package spacefs.rpc.wire;

import java.util.OptionalLong;
import spacefs.core.BlockKey;

/**
 * A block that a node asks for, and on what terms.
 *
 * @param urgent a program is waiting for it
 * @param mayRedirect a hint will do in place of the bytes
 * @param ticket names the node's fetch in the hints that others get
 * @param hintTicket the ticket in the hint that led here
 * @param wantsTrail the block is to come with the keys of those that were read after it
 */
public record BlockRequest(
    BlockKey key,
    boolean urgent,
    boolean mayRedirect,
    boolean wantsOriginal,
    long ticket,
    OptionalLong hintTicket,
    boolean wantsTrail) {

  /** Asks for no trail. */
  public BlockRequest(
      BlockKey key,
      boolean urgent,
      boolean mayRedirect,
      boolean wantsOriginal,
      long ticket,
      OptionalLong hintTicket) {
    this(key, urgent, mayRedirect, wantsOriginal, ticket, hintTicket, false);
  }

  /** Asks for the bytes alone, in no hurry. */
  public static BlockRequest plain(BlockKey key) {
    return new BlockRequest(key, false, false, false, 0, OptionalLong.empty());
  }
}
