package spacefs.rpc;

import static com.google.common.base.Preconditions.checkState;

import com.google.common.primitives.Bytes;
import com.google.protobuf.InvalidProtocolBufferException;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.List;
import java.util.Objects;
import java.util.Random;
import java.util.concurrent.atomic.AtomicInteger;
import spacefs.cache.Arena;
import spacefs.cache.Block;
import spacefs.cache.CachePolicy;
import spacefs.cache.Digest;
import spacefs.cache.DigestKind;
import spacefs.cache.Eviction;
import spacefs.cache.Listing;
import spacefs.cache.LowerTier;
import spacefs.cache.ReuseHistory;
import spacefs.cache.SpaceCache;
import spacefs.core.BlockKey;
import spacefs.core.FileId;
import spacefs.rpc.proto.BlockHeader;
import spacefs.rpc.proto.FetchRefusal;
import spacefs.rpc.proto.GossipRequest;
import spacefs.rpc.wire.BlockWire;
import spacefs.rpc.wire.FrameDecoder;

/** Fuzz targets for what peers send. Any failure but the expected refusal escapes. */
public final class PeerMessagesFuzz {
  private static final List<BlockKey> KEYS =
      List.of(new BlockKey(1, new FileId(2, 3), 4, 5), new BlockKey(1, new FileId(2, 3), 4, 6));

  private PeerMessagesFuzz() {}

  /** Returns whether the frames were accepted, and answered something. */
  public static boolean frame(byte[] bytes) {
    Arena arena = new Arena(ByteBuffer::allocate);
    AtomicInteger answers = new AtomicInteger();
    FrameDecoder.Receiver receiver =
        new FrameDecoder.Receiver() {
          @Override
          public BlockKey keyOf(long number) {
            return number >= 0 && number < KEYS.size() ? KEYS.get((int) number) : null;
          }

          @Override
          public void onBlock(BlockHeader header, Block block) {
            block.copyTo(0, block.length(), ByteBuffer.allocate(BlockKey.BLOCK_BYTES));
            block.release();
            answers.incrementAndGet();
          }

          @Override
          public void onRefusal(FetchRefusal refusal) {
            Objects.checkIndex(refusal.getNumber(), KEYS.size());
            answers.incrementAndGet();
          }
        };
    try (FrameDecoder decoder = new FrameDecoder(arena, receiver)) {
      decoder.decode(ByteBuffer.wrap(bytes, 0, bytes.length / 2));
      decoder.decode(ByteBuffer.wrap(bytes).position(bytes.length / 2));
      return answers.get() > 0;
    } catch (IOException refused) {
      return false;
    } finally {
      checkState(arena.heldBytes() == 0, "a frame kept memory");
    }
  }

  /** Gives a cache up to two digests, split at the offset in the first byte, and then uses it. */
  public static boolean digest(byte[] bytes) {
    int split = bytes.length == 0 ? 0 : Math.min(bytes.length, 1 + (bytes[0] & 0xff));
    boolean accepted = false;
    for (DigestKind kind : DigestKind.values()) {
      SpaceCache<Long> cache = cache(2, kind);
      accepted |= receive(cache, Arrays.copyOfRange(bytes, Math.min(1, split), split));
      accepted |= receive(cache, Arrays.copyOfRange(bytes, split, bytes.length));
      for (long block = 0; block < 8; block++) {
        checkState(
            cache.lookup(block).length <= 1, "a block has more holders than there are peers");
        cache.putFromServer(block + 9, block, Arena.PAGE_BYTES, 0);
      }
    }
    return accepted;
  }

  private static boolean receive(SpaceCache<Long> cache, byte[] message) {
    Digest digest;
    try {
      digest = BlockWire.decodeDigest(GossipRequest.parseFrom(message));
    } catch (InvalidProtocolBufferException | IllegalArgumentException refused) {
      return false;
    }
    return cache.receive(1, digest);
  }

  public static byte[] wholeDigest(DigestKind kind) {
    return Bytes.concat(
        new byte[1], BlockWire.encode(1, kind.pack(cache(2, kind).completeDigest())).toByteArray());
  }

  /** Holds the block whose id is the node's. */
  public static SpaceCache<Long> cache(long node, DigestKind kind) {
    SpaceCache.Listener<Long> deaf =
        new SpaceCache.Listener<>() {
          @Override
          public void dropped(Long value) {}

          @Override
          public boolean evicting(Eviction<Long> eviction) {
            return false;
          }
        };
    SpaceCache<Long> cache =
        new SpaceCache<>(
            node,
            4 * Arena.PAGE_BYTES,
            CachePolicy.standard(kind),
            () -> 0,
            new Random(0),
            LowerTier.NONE,
            peer -> new Listing(),
            deaf);
    cache.peersChanged(List.of(1L, 2L));
    cache.putFromServer(node, node, Arena.PAGE_BYTES, ReuseHistory.NEVER);
    return cache;
  }
}
