package spacefs.node.blocks;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.collect.Lists;
import io.grpc.Status;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import org.jspecify.annotations.Nullable;
import spacefs.cache.Arena;
import spacefs.cache.Block;
import spacefs.cache.BlockIds;
import spacefs.cache.SpaceCache;
import spacefs.core.BlockKey;
import spacefs.rpc.BlockWire;
import spacefs.rpc.FetchClient;
import spacefs.rpc.proto.AdoptReply;
import spacefs.rpc.proto.AdoptRequest;
import spacefs.rpc.proto.BlockHeader;
import spacefs.rpc.proto.FetchRefusal;
import spacefs.rpc.proto.FetchRequest;

/** Answers one peer's offer of evicted originals: marks those that are here, fetches the rest. */
final class Adoption implements FetchClient.Listener {
  private static final Duration DEADLINE = Duration.ofSeconds(4);

  private final AdoptRequest request;
  private final MemoryTier memory;
  private final List<Integer> wanted = new ArrayList<>();
  private final CompletableFuture<AdoptReply> reply = new CompletableFuture<>();
  private long accepted;

  Adoption(AdoptRequest request, MemoryTier memory) {
    this.request = request;
    this.memory = memory;
  }

  CompletableFuture<AdoptReply> run(long self, @Nullable Peer from, Arena arena) {
    List<BlockKey> keys = BlockWire.decodeKeys(request.getKeysList());
    checkArgument(
        keys.size() <= Relocator.MAX_OFFERS
            && keys.size() == request.getAgeNanosCount()
            && keys.size() == request.getStoreBytesCount(),
        "a malformed offer");
    memory.tell(policy -> choose(keys, policy));
    if (from == null || wanted.isEmpty()) {
      onEnd(Status.OK);
    } else {
      FetchRequest.Builder fetch = FetchRequest.newBuilder().setNode(self);
      FetchClient.fetch(
          from.channel, fetch, Lists.transform(wanted, keys::get), DEADLINE, arena, this);
    }
    return reply;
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

  @Override
  public void onBlock(BlockHeader header, Block block) {
    int offer = wanted.get(header.getPosition());
    accepted |= memory.putGuest(block, ageNanos(offer)) ? 1L << offer : 0;
    block.release();
  }

  @Override
  public void onRefusals(List<FetchRefusal> refusals) {
    // The peer no longer has these, so they stay unaccepted.
  }

  @Override
  public void onEnd(Status status) {
    reply.complete(AdoptReply.newBuilder().setAccepted(accepted).build());
  }

  private long ageNanos(int offer) {
    return Math.max(0, Math.min(Long.MAX_VALUE / 4, request.getAgeNanos(offer)));
  }
}
