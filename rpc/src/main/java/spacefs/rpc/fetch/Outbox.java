package spacefs.rpc.fetch;

import java.util.ArrayDeque;
import java.util.List;
import java.util.concurrent.Executor;
import java.util.function.IntConsumer;
import java.util.function.Supplier;
import spacefs.cache.Block;
import spacefs.core.BlockKey;
import spacefs.rpc.Line;
import spacefs.rpc.proto.FetchRefusal;
import spacefs.rpc.wire.OutgoingFrame;

/**
 * The answers that wait to go to one node. Frames are made only as the network takes them, so a
 * slow node costs little memory, small blocks gather into one frame, and an urgent block overtakes
 * the rest.
 */
final class Outbox {
  private record Ready(
      long number, Block block, boolean original, Supplier<List<BlockKey>> trail) {}

  private final Line line;
  private final Executor network;
  private final IntConsumer answered;
  private final ArrayDeque<FetchRefusal> refusals = new ArrayDeque<>();
  private final ArrayDeque<Ready> urgentBlocks = new ArrayDeque<>();
  private final ArrayDeque<Ready> blocks = new ArrayDeque<>();
  private boolean flushQueued;
  private boolean ended;

  /** {@code answered} is told how many keys have just been answered, outside the monitor. */
  Outbox(Line line, Executor network, IntConsumer answered) {
    this.line = line;
    this.network = network;
    this.answered = answered;
  }

  synchronized void send(
      IncomingRequest incoming, Block block, boolean original, Supplier<List<BlockKey>> trail) {
    if (ended) {
      block.release();
    } else {
      (incoming.blockRequest().urgent() ? urgentBlocks : blocks)
          .add(new Ready(incoming.number(), block, original, trail));
      flushSoon();
    }
  }

  synchronized void refuse(FetchRefusal refusal) {
    if (!ended) {
      refusals.add(refusal);
      flushSoon();
    }
  }

  /** Sends what is at hand, as far as the network has room. */
  void flush() {
    int count = 0;
    for (OutgoingFrame frame = nextFrame(); frame.answers() > 0; frame = nextFrame()) {
      count += frame.answers();
      line.send(frame.seal());
    }
    answered.accept(count);
  }

  synchronized void end() {
    ended = true;
    urgentBlocks.forEach(ready -> ready.block.release());
    blocks.forEach(ready -> ready.block.release());
    urgentBlocks.clear();
    blocks.clear();
    refusals.clear();
  }

  /** Later, so that all that one turn of the network brings goes on together. */
  private void flushSoon() {
    if (!flushQueued) {
      flushQueued = true;
      network.execute(this::flush);
    }
  }

  /** It is empty if nothing waits, or the network has no room. */
  private synchronized OutgoingFrame nextFrame() {
    flushQueued = false;
    OutgoingFrame frame = new OutgoingFrame();
    if (line.isReady()) {
      ArrayDeque<Ready> from = refusals.isEmpty() && urgentBlocks.isEmpty() ? blocks : urgentBlocks;
      while (!frame.isFull() && !refusals.isEmpty()) {
        frame.add(refusals.removeFirst());
      }
      while (!frame.isFull() && !from.isEmpty()) {
        Ready ready = from.removeFirst();
        frame.add(ready.number, ready.block, ready.original);
        frame.addTrail(ready.trail.get());
      }
    }
    return frame;
  }
}
