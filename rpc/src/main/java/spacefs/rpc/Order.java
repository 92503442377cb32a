package spacefs.rpc;

import spacefs.cache.Block;
import spacefs.cache.HintTable;
import spacefs.rpc.proto.FetchRefusal;

/** A node's {@link Want}, as the sender has it. Any thread may answer it, once. */
public final class Order {
  final Outbox outbox;
  final DiskReads reads;
  private final long node;
  private final long number;
  private final Want want;

  Order(Outbox outbox, DiskReads reads, long node, long number, Want want) {
    this.outbox = outbox;
    this.reads = reads;
    this.node = node;
    this.number = number;
    this.want = want;
  }

  public long node() {
    return node;
  }

  /** What an answer calls it. */
  public long number() {
    return number;
  }

  public Want want() {
    return want;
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
