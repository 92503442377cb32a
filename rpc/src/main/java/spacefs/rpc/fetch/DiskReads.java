package spacefs.rpc.fetch;

import java.time.Duration;
import java.util.ArrayDeque;
import java.util.concurrent.Executor;
import java.util.function.IntConsumer;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import spacefs.core.BlockKey;
import spacefs.rpc.Line;
import spacefs.rpc.wire.BlockRequest;
import spacefs.rpc.wire.OutgoingFrame;

/**
 * The blocks that are still to be read from a disk for one node. Reads begin only as the network
 * takes their frames, and an urgent one waits for none of the rest. The monitor is not held in a
 * read.
 */
final class DiskReads {
  private static final Logger log = LoggerFactory.getLogger(DiskReads.class);

  /** Reads from the page cache are best done by few threads, and those from a disk by many. */
  private static final Duration SLOW_READ = Duration.ofMillis(1);

  private static final int QUICK_READERS = 2;
  private static final int MAX_READERS = 8;

  /** A thread takes this many reads at a time, or as many neighbours as fill a run. */
  private static final int MAX_READS = 16;

  private static final int RUN_BYTES = 4 * BlockKey.BLOCK_BYTES;

  private final Line line;
  private final Executor disk;
  private final FetchHandler.Responder responder;
  private final IntConsumer answered;
  private final ArrayDeque<IncomingRequest> urgentReads = new ArrayDeque<>();
  private final ArrayDeque<IncomingRequest> reads = new ArrayDeque<>();
  private int readers;
  private boolean ended;
  private volatile boolean readsAreSlow;

  /** {@code answered} is told how many keys have just been answered, outside the monitor. */
  DiskReads(Line line, Executor disk, FetchHandler.Responder responder, IntConsumer answered) {
    this.line = line;
    this.disk = disk;
    this.responder = responder;
    this.answered = answered;
  }

  /** The reading begins with the next {@link #start}. */
  synchronized void add(IncomingRequest incoming) {
    (incoming.blockRequest().urgent() ? urgentReads : reads).add(incoming);
  }

  synchronized void start() {
    while (readers < MAX_READERS && !ended && line.isReady()) {
      ArrayDeque<IncomingRequest> from = urgentReads.isEmpty() ? reads : urgentReads;
      if (from.isEmpty() || (from == reads && !readsAreSlow && readers >= QUICK_READERS)) {
        return;
      }
      ArrayDeque<IncomingRequest> turn = takeTurn(from);
      readers++;
      disk.execute(() -> read(turn, from));
    }
  }

  synchronized void end() {
    ended = true;
  }

  /** Neighbours stay with one thread, which reads them in the order that a disk likes. */
  private ArrayDeque<IncomingRequest> takeTurn(ArrayDeque<IncomingRequest> from) {
    ArrayDeque<IncomingRequest> turn = new ArrayDeque<>();
    turn.add(from.removeFirst());
    int runBytes = turn.getFirst().blockRequest().key().maxBytes();
    while (!from.isEmpty() && turn.size() < MAX_READS && runBytes < RUN_BYTES) {
      BlockKey key = from.getFirst().blockRequest().key();
      if (turn.getLast().blockRequest().key().precedes(key)) {
        runBytes += key.maxBytes();
      } else if (readsAreSlow || from == urgentReads) {
        break;
      }
      turn.add(from.removeFirst());
    }
    return turn;
  }

  /** Puts back what the network has no room for, and what should not wait behind slow reads. */
  private void read(ArrayDeque<IncomingRequest> turn, ArrayDeque<IncomingRequest> from) {
    try {
      BlockKey last;
      do {
        last = readFrame(turn);
      } while (!turn.isEmpty() && mayGoOn(last, turn.getFirst().blockRequest()));
    } catch (RuntimeException e) {
      log.error("Cannot send a block", e);
      end();
      line.close();
    }
    synchronized (this) {
      turn.descendingIterator().forEachRemaining(from::addFirst);
      readers--;
      start();
    }
  }

  private synchronized boolean mayGoOn(BlockKey last, BlockRequest next) {
    return !ended
        && (next.urgent() || line.isReady())
        && (!readsAreSlow || last.precedes(next.key()));
  }

  /** Returns the last key that it read. */
  private BlockKey readFrame(ArrayDeque<IncomingRequest> turn) {
    OutgoingFrame frame = new OutgoingFrame();
    IncomingRequest incoming;
    boolean slow;
    try {
      do {
        incoming = turn.removeFirst();
        long start = System.nanoTime();
        responder.read(incoming, frame);
        slow = System.nanoTime() - start > SLOW_READ.toNanos();
      } while (!slow && !frame.isFull() && !turn.isEmpty());
    } catch (RuntimeException e) {
      frame.close();
      throw e;
    }
    readsAreSlow = slow;
    int count = frame.answers();
    line.send(frame.seal());
    answered.accept(count);
    return incoming.blockRequest().key();
  }
}
