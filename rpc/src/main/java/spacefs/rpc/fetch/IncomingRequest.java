package spacefs.rpc.fetch;

import java.util.List;
import spacefs.cache.Block;
import spacefs.cache.HintTable;
import spacefs.core.BlockKey;
import spacefs.rpc.proto.FetchRefusal;
import spacefs.rpc.wire.BlockRequest;

/** A node's {@link BlockRequest}, as the sender has it. Any thread may answer it, once. */
public final class IncomingRequest {
  final Outbox outbox;
  final DiskReads reads;
  private final long node;
  private final long number;
  private final BlockRequest blockRequest;

  IncomingRequest(
      Outbox outbox, DiskReads reads, long node, long number, BlockRequest blockRequest) {
    this.outbox = outbox;
    this.reads = reads;
    this.node = node;
    this.number = number;
    this.blockRequest = blockRequest;
  }

  public long node() {
    return node;
  }

  /** What an answer calls it. */
  public long number() {
    return number;
  }

  public BlockRequest blockRequest() {
    return blockRequest;
  }

  /** Takes over the caller's reference to the block. */
  public void send(Block block, boolean original) {
    outbox.send(this, block, original, List::of);
  }

  /**
   * The same, with the trail that follows the block by the time it leaves, if the node wants it.
   */
  public void send(Block block, boolean original, Trail trail) {
    outbox.send(this, block, original, () -> wantedOf(trail));
  }

  /** What the node has asked for of this trail, which is mostly nothing. */
  public List<BlockKey> wantedOf(Trail trail) {
    return blockRequest.wantsTrail() ? trail.after(blockRequest.key(), node) : List.of();
  }

  /** Leaves the answer to {@link FetchHandler.Responder#read}, when its turn comes. */
  public void readLater() {
    reads.add(this);
  }

  public void redirect(HintTable.Hint hint) {
    outbox.refuse(refusal().setAskNode(hint.node()).setTicket(hint.ticket()).build());
  }

  /** Says that the block is not here. */
  public void refuse() {
    outbox.refuse(refusal().build());
  }

  public FetchRefusal.Builder refusal() {
    return FetchRefusal.newBuilder().setNumber(number);
  }
}
