package spacefs.node.blocks.peer;

import static com.google.common.base.Preconditions.checkArgument;

import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import org.jspecify.annotations.Nullable;
import spacefs.cache.Block;
import spacefs.cache.BlockIds;
import spacefs.cache.SpaceCache;
import spacefs.core.BlockKey;
import spacefs.node.blocks.memory.MemoryTier;
import spacefs.node.blocks.memory.Resident;
import spacefs.rpc.fetch.FetchClient;
import spacefs.rpc.proto.AdoptReply;
import spacefs.rpc.proto.AdoptRequest;
import spacefs.rpc.proto.BlockHeader;
import spacefs.rpc.proto.FetchRefusal;
import spacefs.rpc.wire.BlockRequest;
import spacefs.rpc.wire.BlockWire;

/** Answers one peer's offer of evicted originals: marks those that are here, fetches the rest. */
public final class RelocationReceiver {
  private static final Duration DEADLINE = Duration.ofSeconds(4);

  private final AdoptRequest request;
  private final MemoryTier memory;
  private final List<Integer> wanted = new ArrayList<>();

  /** A bit for each offer. Guarded by the memory tier's lock. */
  private long accepted;

  public RelocationReceiver(AdoptRequest request, MemoryTier memory) {
    this.request = request;
    this.memory = memory;
  }

  public CompletableFuture<AdoptReply> run(@Nullable Peer from) {
    List<BlockKey> keys = BlockWire.decodeKeys(request.getKeysList());
    checkArgument(
        keys.size() <= Relocator.MAX_OFFERS
            && keys.size() == request.getAgeNanosCount()
            && keys.size() == request.getStoreBytesCount(),
        "a malformed offer");
    memory.tell(policy -> choose(keys, policy));
    if (from == null || wanted.isEmpty()) {
      return CompletableFuture.completedFuture(reply());
    }
    List<CompletableFuture<?>> answers = new ArrayList<>();
    for (int offer : wanted) {
      Taking taking = new Taking(offer);
      from.blocks.add(BlockRequest.plain(keys.get(offer)), taking);
      answers.add(taking.done);
    }
    from.blocks.flush();
    return CompletableFuture.allOf(answers.toArray(CompletableFuture<?>[]::new))
        .completeOnTimeout(null, DEADLINE.toMillis(), TimeUnit.MILLISECONDS)
        .thenApply(unused -> reply());
  }

  private void choose(List<BlockKey> keys, SpaceCache<Resident> policy) {
    int wantedBytes = 0;
    for (int i = 0; i < keys.size(); i++) {
      int bytes = request.getStoreBytes(i);
      checkArgument(bytes >= 0 && bytes <= BlockKey.BLOCK_BYTES, "an offer of a wrong size");
      if (memory.find(keys.get(i)) != null) {
        accepted |= policy.mark(BlockIds.of(keys.get(i)), ageNanos(i)) ? 1L << i : 0;
      } else if (bytes > 0 && policy.accepts(wantedBytes + bytes, ageNanos(i))) {
        wantedBytes += bytes;
        wanted.add(i);
      }
    }
  }

  private AdoptReply reply() {
    return memory.ask(policy -> AdoptReply.newBuilder().setAccepted(accepted).build());
  }

  private long ageNanos(int offer) {
    return Math.max(0, Math.min(Long.MAX_VALUE / 4, request.getAgeNanos(offer)));
  }

  /** An offer that the peer does not make good stays unaccepted. */
  private final class Taking implements FetchClient.Listener {
    final CompletableFuture<Boolean> done = new CompletableFuture<>();
    private final int offer;

    Taking(int offer) {
      this.offer = offer;
    }

    @Override
    public void onBlock(BlockHeader header, Block block) {
      memory.tell(policy -> accepted |= memory.putGuest(block, ageNanos(offer)) ? 1L << offer : 0);
      block.release();
      done.complete(true);
    }

    @Override
    public void onRefusal(FetchRefusal refusal) {
      done.complete(false);
    }

    @Override
    public void onFailure(IOException cause) {
      done.complete(false);
    }
  }
}
