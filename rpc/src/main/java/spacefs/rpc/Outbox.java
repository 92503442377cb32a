package spacefs.rpc;

import io.grpc.Metadata;
import io.grpc.ServerCall;
import io.grpc.Status;
import java.io.InputStream;
import java.time.Duration;
import java.util.ArrayDeque;
import java.util.concurrent.Executor;
import java.util.function.IntConsumer;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import spacefs.cache.Block;
import spacefs.core.BlockKey;
import spacefs.rpc.proto.FetchRefusal;

/**
 * The answers that wait to go to one node. Frames are made only as the network takes them, so a
 * slow node costs little memory, small blocks gather into one frame, and an urgent block overtakes
 * the rest and waits for none of them. The monitor guards the call too, and is not held in a read.
 */
final class Outbox {
  private static final Logger log = LoggerFactory.getLogger(Outbox.class);

  /** While this much waits for the socket, only reads that have begun their turn add to it. */
  private static final int UNSENT_BYTES = 4 * BlockKey.BLOCK_BYTES;

  /** Reads from the page cache are best done by few threads, and those from a disk by many. */
  private static final Duration SLOW_READ = Duration.ofMillis(1);

  private static final int QUICK_READERS = 2;
  private static final int MAX_READERS = 8;

  /** A thread takes this many reads at a time, or as many neighbours as fill a run. */
  private static final int MAX_READS = 16;

  private static final int RUN_BYTES = 4 * BlockKey.BLOCK_BYTES;

  private record Ready(long number, Block block, boolean original) {}

  private final ServerCall<?, InputStream> call;
  private final Executor network;
  private final Executor disk;
  private final FetchHandler.Responder responder;
  private final IntConsumer answered;
  private final ArrayDeque<FetchRefusal> refusals = new ArrayDeque<>();
  private final ArrayDeque<Ready> urgentBlocks = new ArrayDeque<>();
  private final ArrayDeque<Ready> blocks = new ArrayDeque<>();
  private final ArrayDeque<Order> urgentReads = new ArrayDeque<>();
  private final ArrayDeque<Order> reads = new ArrayDeque<>();
  private boolean flushQueued;
  private int readers;
  private boolean ended;
  private volatile boolean readsAreSlow;

  /** {@code answered} is told how many keys have just been answered, outside the monitor. */
  Outbox(
      ServerCall<?, InputStream> call,
      Executor network,
      Executor disk,
      FetchHandler.Responder responder,
      IntConsumer answered) {
    this.call = call;
    this.network = network;
    this.disk = disk;
    this.responder = responder;
    this.answered = answered;
    call.setOnReadyThreshold(UNSENT_BYTES);
    call.sendHeaders(new Metadata());
  }

  synchronized void send(Order order, Block block, boolean original) {
    if (ended) {
      block.release();
    } else {
      (order.want().urgent() ? urgentBlocks : blocks)
          .add(new Ready(order.number(), block, original));
      flushSoon();
    }
  }

  synchronized void refuse(FetchRefusal refusal) {
    if (!ended) {
      refusals.add(refusal);
      flushSoon();
    }
  }

  /** The reading begins with the next {@link #flush}. */
  synchronized void readLater(Order order) {
    if (!ended) {
      (order.want().urgent() ? urgentReads : reads).add(order);
    }
  }

  /** Shows the node that this process has not stopped. */
  synchronized void keepAlive() {
    if (isReady()) {
      write(new OutgoingFrame());
    }
  }

  /** Sends what is at hand, and starts reading the rest, as far as the network has room. */
  void flush() {
    int count = 0;
    synchronized (this) {
      flushQueued = false;
      startReaders(); // First, or blocks at hand could keep the network full for ever.
      while (isReady() && !(refusals.isEmpty() && urgentBlocks.isEmpty() && blocks.isEmpty())) {
        OutgoingFrame frame = nextFrame();
        count += frame.answers();
        write(frame);
      }
    }
    answered.accept(count);
  }

  synchronized void close(Status status) {
    if (!ended) {
      ended();
      call.close(status, new Metadata());
    }
  }

  synchronized void ended() {
    ended = true;
    urgentBlocks.forEach(ready -> ready.block.release());
    blocks.forEach(ready -> ready.block.release());
    urgentBlocks.clear();
    blocks.clear();
  }

  private boolean isReady() {
    return !ended && call.isReady();
  }

  /** Later, so that all that one turn of the network brings goes on together. */
  private void flushSoon() {
    if (!flushQueued) {
      flushQueued = true;
      network.execute(this::flush);
    }
  }

  private OutgoingFrame nextFrame() {
    OutgoingFrame frame = new OutgoingFrame();
    ArrayDeque<Ready> from = refusals.isEmpty() && urgentBlocks.isEmpty() ? blocks : urgentBlocks;
    while (!frame.isFull() && !refusals.isEmpty()) {
      frame.add(refusals.removeFirst());
    }
    while (!frame.isFull() && !from.isEmpty()) {
      Ready ready = from.removeFirst();
      frame.add(ready.number, ready.block, ready.original);
    }
    return frame;
  }

  private synchronized void write(OutgoingFrame frame) {
    if (ended) {
      frame.close();
    } else {
      call.sendMessage(frame.seal());
    }
  }

  private void startReaders() {
    while (readers < MAX_READERS && isReady()) {
      ArrayDeque<Order> from = urgentReads.isEmpty() ? reads : urgentReads;
      if (from.isEmpty() || (from == reads && !readsAreSlow && readers >= QUICK_READERS)) {
        return;
      }
      ArrayDeque<Order> turn = takeTurn(from);
      readers++;
      disk.execute(() -> read(turn, from));
    }
  }

  /** Neighbours stay with one thread, which reads them in the order that a disk likes. */
  private ArrayDeque<Order> takeTurn(ArrayDeque<Order> from) {
    ArrayDeque<Order> turn = new ArrayDeque<>();
    turn.add(from.removeFirst());
    int runBytes = turn.getFirst().want().key().maxBytes();
    while (!from.isEmpty() && turn.size() < MAX_READS && runBytes < RUN_BYTES) {
      BlockKey key = from.getFirst().want().key();
      if (turn.getLast().want().key().precedes(key)) {
        runBytes += key.maxBytes();
      } else if (readsAreSlow || from == urgentReads) {
        break;
      }
      turn.add(from.removeFirst());
    }
    return turn;
  }

  /** Puts back what the network has no room for, and what should not wait behind slow reads. */
  private void read(ArrayDeque<Order> turn, ArrayDeque<Order> from) {
    try {
      BlockKey last;
      do {
        last = readFrame(turn);
      } while (!turn.isEmpty() && mayGoOn(last, turn.getFirst().want()));
    } catch (RuntimeException e) {
      log.error("Cannot send a block", e);
      close(Status.INTERNAL);
    }
    synchronized (this) {
      turn.descendingIterator().forEachRemaining(from::addFirst);
      readers--;
      startReaders();
    }
  }

  private synchronized boolean mayGoOn(BlockKey last, Want next) {
    return (next.urgent() ? !ended : isReady()) && (!readsAreSlow || last.precedes(next.key()));
  }

  /** Returns the last key that it read. */
  private BlockKey readFrame(ArrayDeque<Order> turn) {
    OutgoingFrame frame = new OutgoingFrame();
    Order order;
    boolean slow;
    try {
      do {
        order = turn.removeFirst();
        long start = System.nanoTime();
        responder.read(order, frame);
        slow = System.nanoTime() - start > SLOW_READ.toNanos();
      } while (!slow && !frame.isFull() && !turn.isEmpty());
    } catch (RuntimeException e) {
      frame.close();
      throw e;
    }
    readsAreSlow = slow;
    int count = frame.answers();
    write(frame);
    answered.accept(count);
    return order.want().key();
  }
}
