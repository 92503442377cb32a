package spacefs.node.blocks.peer;

import com.google.common.util.concurrent.Uninterruptibles;
import java.time.Duration;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.Executor;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import spacefs.cache.Arena;
import spacefs.cache.Block;
import spacefs.cache.Eviction;
import spacefs.cache.SpaceCache;
import spacefs.node.blocks.memory.Backlog;
import spacefs.node.blocks.memory.CacheMetrics;
import spacefs.node.blocks.memory.MemoryTier;
import spacefs.node.blocks.memory.Resident;
import spacefs.rpc.proto.AdoptReply;
import spacefs.rpc.proto.AdoptRequest;
import spacefs.rpc.wire.BlockWire;

/**
 * Offers evicted originals to peers, in batches, until one takes each or the policy gives up. All
 * but {@link #begin} and {@link #handOnAll} runs on one thread.
 */
public final class Relocator {
  /** One for each bit of a reply. */
  static final int MAX_OFFERS = Long.SIZE;

  private static final Logger log = LoggerFactory.getLogger(Relocator.class);
  private static final Duration DEADLINE = Duration.ofSeconds(5);
  private static final int MAX_CALLS_PER_PEER = 4;
  private static final int MAX_CALL_BYTES = 2 << 20;

  /** An eviction under way, and what it has added to the backlog. */
  private record Move(Eviction<Resident> eviction, int backlogBytes) {
    Block block() {
      return eviction.value().block;
    }
  }

  private record Offer(Move move, boolean store) {}

  private static final class Queue {
    final ArrayDeque<Offer> offers = new ArrayDeque<>();
    int calls;
  }

  private final long self;
  private final MemoryTier memory;
  private final Peers peers;
  private final Backlog backlog;
  private final Executor thread;
  private final CacheMetrics metrics;
  private final Map<Long, Queue> queues = new HashMap<>();

  private final CountDownLatch handedOn = new CountDownLatch(1);

  // Guarded by the memory tier's lock.
  private int moving;
  private boolean leaving;

  public Relocator(
      long self,
      MemoryTier memory,
      Peers peers,
      Backlog backlog,
      Executor thread,
      CacheMetrics metrics) {
    this.self = self;
    this.memory = memory;
    this.peers = peers;
    this.backlog = backlog;
    this.thread = thread;
    this.metrics = metrics;
  }

  /** Called under the memory tier's lock. Returns false if too much is being moved already. */
  public boolean begin(Eviction<Resident> eviction) {
    int bytes = leaving ? 0 : Arena.chargeFor(eviction.value().block.length());
    if (!backlog.tryAdd(bytes)) {
      return false;
    }
    moving++;
    thread.execute(() -> offer(new Move(eviction, bytes)));
    return true;
  }

  /** Moves as many originals to peers as they take within {@code timeout}. */
  public void handOnAll(Duration timeout) {
    if (peers.all().isEmpty()) {
      return;
    }
    synchronized (memory) {
      leaving = true;
      memory.tell(SpaceCache::evictOriginals);
      if (moving == 0) {
        return;
      }
    }
    if (!Uninterruptibles.awaitUninterruptibly(handedOn, timeout)) {
      int left = memory.ask(policy -> moving);
      log.info("Leaving with {} cached blocks not handed on to peers", left);
    }
  }

  private void offer(Move move) {
    Eviction.Offer next;
    synchronized (memory) {
      next = move.eviction.next();
    }
    if (next == null) {
      finish(move);
    } else {
      Queue queue = queues.computeIfAbsent(next.peer(), peer -> new Queue());
      queue.offers.add(new Offer(move, next.store()));
      sendMore(next.peer(), queue);
    }
  }

  private void sendMore(long id, Queue queue) {
    while (queue.calls < MAX_CALLS_PER_PEER && !queue.offers.isEmpty()) {
      List<Offer> batch = new ArrayList<>();
      AdoptRequest request = takeBatch(queue, batch);
      Peer peer = peers.usable(id);
      queue.calls++;
      if (peer == null) {
        thread.execute(() -> answered(id, queue, batch, 0));
      } else {
        Replies.<AdoptReply>then(
            to -> peer.stub(DEADLINE).adopt(request, to),
            thread,
            reply -> {
              if (reply == null) {
                peer.failed();
              }
              answered(id, queue, batch, reply == null ? 0 : reply.getAccepted());
            });
      }
    }
    if (queue.calls == 0) {
      queues.remove(id);
    }
  }

  private AdoptRequest takeBatch(Queue queue, List<Offer> batch) {
    AdoptRequest.Builder request = AdoptRequest.newBuilder().setNode(self);
    int total = 0;
    while (batch.size() < MAX_OFFERS && total < MAX_CALL_BYTES && !queue.offers.isEmpty()) {
      Offer offer = queue.offers.remove();
      int bytes = offer.store ? Arena.chargeFor(offer.move.block().length()) : 0;
      total += bytes;
      batch.add(offer);
      request
          .addAllKeys(BlockWire.encode(List.of(offer.move.block().key())))
          .addAgeNanos(offer.move.eviction.ageNanos())
          .addStoreBytes(bytes);
    }
    return request.build();
  }

  private void answered(long peer, Queue queue, List<Offer> batch, long accepted) {
    for (int i = 0; i < batch.size(); i++) {
      Move move = batch.get(i).move;
      if ((accepted >>> i & 1) == 0) {
        offer(move);
      } else {
        metrics.relocatedBytes.inc(batch.get(i).store ? move.block().length() : 0);
        memory.tell(policy -> move.eviction.acceptedBy(peer));
        finish(move);
      }
    }
    queue.calls--;
    sendMore(peer, queue);
  }

  private void finish(Move move) {
    synchronized (memory) {
      memory.tell(policy -> policy.finish(move.eviction));
      if (--moving == 0 && leaving) {
        handedOn.countDown();
      }
    }
    backlog.remove(move.backlogBytes);
  }
}
