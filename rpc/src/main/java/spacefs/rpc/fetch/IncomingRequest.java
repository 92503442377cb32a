package spacefs.rpc.fetch;

import spacefs.cache.Block;
import spacefs.cache.HintTable;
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
    outbox.send(this, block, original);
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
