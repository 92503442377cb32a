package spacefs.rpc.wire;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.collect.Lists;
import com.google.protobuf.ByteString;
import com.google.protobuf.UnsafeByteOperations;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collections;
import java.util.List;
import java.util.OptionalLong;
import spacefs.cache.BloomDigest;
import spacefs.cache.Digest;
import spacefs.cache.PeerStats;
import spacefs.core.BlockKey;
import spacefs.core.FileId;
import spacefs.rpc.proto.BlockHeader;
import spacefs.rpc.proto.FetchRequest;
import spacefs.rpc.proto.GossipRequest;

/** Turns block keys, fetches and digests into messages and back. */
public final class BlockWire {
  /** The most keys that one request may name. */
  public static final int MAX_KEYS = 256;

  /** The most keys that a trail may name. */
  public static final int MAX_TRAIL_KEYS = 128;

  private static final int URGENT = 1;
  private static final int MAY_REDIRECT = 2;
  private static final int WANTS_ORIGINAL = 4;
  private static final int HINTED = 8;
  private static final int WANTS_TRAIL = 16;
  static final int WORDS_PER_KEY = 5;

  private BlockWire() {}

  public static List<Long> encode(List<BlockKey> keys) {
    List<Long> words = new ArrayList<>(keys.size() * WORDS_PER_KEY);
    for (BlockKey key : keys) {
      FileId file = key.file();
      Collections.addAll(
          words, key.export(), file.inode(), file.generation(), key.version(), key.place());
    }
    return words;
  }

  /**
   * The inverse of {@link #encode(List)}.
   *
   * @throws IllegalArgumentException if the list is malformed or too long
   */
  public static List<BlockKey> decodeKeys(List<Long> words) {
    checkArgument(words.size() % WORDS_PER_KEY == 0, "a malformed list of blocks");
    checkArgument(words.size() <= MAX_KEYS * WORDS_PER_KEY, "more than %s blocks", MAX_KEYS);
    List<BlockKey> keys = new ArrayList<>(words.size() / WORDS_PER_KEY);
    for (int at = 0; at < words.size(); at += WORDS_PER_KEY) {
      FileId file = new FileId(words.get(at + 1), words.get(at + 2));
      keys.add(BlockKey.at(words.get(at), file, words.get(at + 3), words.get(at + 4)));
    }
    return keys;
  }

  /**
   * Returns the trail that came with a block. A malformed one counts as none, since it is advice.
   */
  public static List<BlockKey> decodeTrail(BlockKey key, BlockHeader header) {
    try {
      List<BlockKey> trail = decodeKeys(header.getTrailList());
      return trail.stream().allMatch(step -> step.export() == key.export()) ? trail : List.of();
    } catch (IllegalArgumentException e) {
      return List.of();
    }
  }

  public static FetchRequest encode(long node, List<BlockRequest> blockRequests) {
    FetchRequest.Builder request = FetchRequest.newBuilder().setNode(node);
    for (BlockRequest blockRequest : blockRequests) {
      request
          .addFlags(
              (blockRequest.urgent() ? URGENT : 0)
                  | (blockRequest.mayRedirect() ? MAY_REDIRECT : 0)
                  | (blockRequest.wantsOriginal() ? WANTS_ORIGINAL : 0)
                  | (blockRequest.hintTicket().isPresent() ? HINTED : 0)
                  | (blockRequest.wantsTrail() ? WANTS_TRAIL : 0))
          .addTickets(blockRequest.ticket())
          .addHintTickets(blockRequest.hintTicket().orElse(0));
    }
    return request.addAllKeys(encode(Lists.transform(blockRequests, BlockRequest::key))).build();
  }

  /**
   * The inverse of {@link #encode(long, List)}.
   *
   * @throws IllegalArgumentException if the request is malformed or too long
   */
  public static List<BlockRequest> decodeRequests(FetchRequest request) {
    List<BlockKey> keys = decodeKeys(request.getKeysList());
    checkArgument(
        keys.size() == request.getFlagsCount()
            && keys.size() == request.getTicketsCount()
            && keys.size() == request.getHintTicketsCount(),
        "a malformed fetch");
    List<BlockRequest> blockRequests = new ArrayList<>(keys.size());
    for (int i = 0; i < keys.size(); i++) {
      int flags = request.getFlags(i);
      blockRequests.add(
          new BlockRequest(
              keys.get(i),
              (flags & URGENT) != 0,
              (flags & MAY_REDIRECT) != 0,
              (flags & WANTS_ORIGINAL) != 0,
              request.getTickets(i),
              (flags & HINTED) != 0
                  ? OptionalLong.of(request.getHintTickets(i))
                  : OptionalLong.empty(),
              (flags & WANTS_TRAIL) != 0));
    }
    return blockRequests;
  }

  public static GossipRequest encode(long node, Digest digest) {
    PeerStats stats = digest.stats();
    GossipRequest.Builder message =
        GossipRequest.newBuilder()
            .setNode(node)
            .setSequence(digest.sequence())
            .setComplete(digest.complete())
            .setCapacityBytes(stats.capacityBytes())
            .setRoomBytes(stats.roomBytes())
            .setReadTicks(stats.readTicks())
            .setMissBytesPerSecond(stats.missBytesPerSecond())
            .setOldestNanos(stats.oldestNanos());
    for (int i = 0; i < digest.ids().length; i++) {
      long holding = digest.holdings()[i];
      long capped = holding >>> Integer.SIZE == 0 ? holding : holding | ~3L;
      message.addIds(digest.ids()[i]).addHoldings((int) capped);
    }
    if (digest.bloom() != null) {
      message.setBloom(UnsafeByteOperations.unsafeWrap(digest.bloom().encode()));
    }
    return message.build();
  }

  /**
   * The inverse of {@link #encode(long, Digest)}.
   *
   * @throws IllegalArgumentException if the digest is malformed or too large
   */
  public static Digest decodeDigest(GossipRequest message) {
    checkArgument(message.getSequence() >= 0, "a digest with a negative number");
    checkArgument(
        Math.max(message.getIdsCount(), message.getHoldingsCount()) <= Digest.MAX_NAMED,
        "a digest that names more than %s blocks",
        Digest.MAX_NAMED);
    long[] ids = new long[message.getIdsCount()];
    long[] holdings = new long[message.getHoldingsCount()];
    Arrays.setAll(ids, message::getIds);
    Arrays.setAll(holdings, i -> Integer.toUnsignedLong(message.getHoldings(i)));
    ByteString bloom = message.getBloom();
    return new Digest(
        message.getSequence(),
        message.getComplete(),
        new PeerStats(
            message.getCapacityBytes(),
            message.getRoomBytes(),
            message.getReadTicks(),
            message.getMissBytesPerSecond(),
            message.getOldestNanos()),
        ids,
        holdings,
        bloom.isEmpty() ? null : BloomDigest.decode(bloom.asReadOnlyByteBuffer()));
  }
}
