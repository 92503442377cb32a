package spacefs.rpc.wire;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.protobuf.InvalidProtocolBufferException;
import com.google.protobuf.UnknownFieldSet;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.Collections;
import java.util.List;
import java.util.OptionalLong;
import java.util.Random;
import net.jqwik.api.ForAll;
import net.jqwik.api.Property;
import org.junit.jupiter.api.Test;
import spacefs.cache.Arena;
import spacefs.cache.Block;
import spacefs.cache.Digest;
import spacefs.cache.DigestKind;
import spacefs.cache.SpaceCache;
import spacefs.core.BlockKey;
import spacefs.core.FileId;
import spacefs.rpc.ChangedLine;
import spacefs.rpc.PeerMessagesFuzz;
import spacefs.rpc.proto.BlockHeader;
import spacefs.rpc.proto.FetchRefusal;
import spacefs.rpc.proto.FetchRequest;
import spacefs.rpc.proto.GossipRequest;

/** Whatever a peer sends, decoding ends in a value or in the one expected exception. */
class BlockWireTest implements FrameDecoder.Receiver {
  private static final BlockKey KEY = new BlockKey(1, new FileId(2, 3), 4, 5);

  private final Arena arena = new Arena(ByteBuffer::allocate);
  private final byte[] contents = "the bytes of a block ".repeat(500).getBytes(UTF_8);
  private int blocks;

  @Test
  void aFrameCarriesABlockOnce() throws IOException {
    decode(frame(), Integer.MAX_VALUE);

    assertThat(blocks).isOne();

    assertThatThrownBy(() -> decode(frame(), Integer.MAX_VALUE)).hasMessageContaining("not asked");
    assertThat(arena.heldBytes()).isZero();
  }

  @Test
  void aFrameMayComeInPiecesOfAnySize() throws IOException {
    for (int pieceBytes : List.of(1, 3, 4, 5, 100, Arena.PAGE_BYTES)) {
      blocks = 0;
      decode(frame(), pieceBytes);
      assertThat(blocks).isOne();
    }
  }

  @Property(tries = 2000, seed = "1")
  void aDamagedFrameNeverYieldsWrongBytesOrKeepsMemory(@ForAll long seed) throws IOException {
    byte[] damaged = damage(frame(), new Random(seed));
    try {
      decode(damaged, 1 << Math.floorMod(seed, 16));
    } catch (IOException refused) {
      assertThat(refused).message().isNotEqualTo("");
    }
    assertThat(arena.heldBytes()).isZero();
  }

  @Property(tries = 2000, seed = "2")
  void aDamagedDigestIsRefusedOrHarmless(@ForAll long seed, @ForAll DigestKind kind) {
    SpaceCache<Long> sender = PeerMessagesFuzz.cache(1, kind);
    SpaceCache<Long> receiver = PeerMessagesFuzz.cache(2, kind);
    byte[] good = BlockWire.encode(1, kind.pack(sender.completeDigest())).toByteArray();
    try {
      assertThat(receiver.receive(1, BlockWire.decodeDigest(GossipRequest.parseFrom(good))))
          .isTrue();
      assertThat(receiver.lookup(1)).containsExactly(1);
      GossipRequest damaged = GossipRequest.parseFrom(damage(good, new Random(seed)));
      receiver.receive(1, BlockWire.decodeDigest(damaged));
    } catch (InvalidProtocolBufferException | IllegalArgumentException refused) {
      assertThat(receiver.lookup(1)).containsExactly(1);
    }
    receiver.putFromServer(9, 9L, Arena.PAGE_BYTES, 0);
    assertThat(receiver.read(9, 1)).isEqualTo(9);
  }

  @Test
  void keysAndDigestsHaveLimits() {
    assertThat(BlockWire.decodeKeys(BlockWire.encode(List.of(KEY)))).containsExactly(KEY);
    List<BlockKey> slices = List.of(KEY.withSlice(0), KEY.withSlice(BlockKey.SLICES - 1));
    assertThat(BlockWire.decodeKeys(BlockWire.encode(slices))).isEqualTo(slices);
    List<Long> noSuchSlice = BlockWire.encode(List.of(KEY.withSlice(BlockKey.SLICES)));
    List<Long> tooMany = BlockWire.encode(Collections.nCopies(BlockWire.MAX_KEYS + 1, KEY));
    for (List<Long> bad :
        List.of(tooMany, noSuchSlice, List.of(1L), List.of(1L, 2L, 3L, 4L, -1L))) {
      assertThatThrownBy(() -> BlockWire.decodeKeys(bad))
          .isInstanceOf(IllegalArgumentException.class);
    }
    GossipRequest huge =
        GossipRequest.newBuilder().addAllIds(Collections.nCopies(Digest.MAX_NAMED + 1, 0L)).build();
    assertThatThrownBy(() -> BlockWire.decodeDigest(huge)).hasMessageContaining("more than");
  }

  @Test
  void aFetchKeepsItsTerms() {
    List<BlockRequest> blockRequests =
        List.of(
            BlockRequest.plain(KEY),
            new BlockRequest(KEY, true, false, true, -7, OptionalLong.of(0)),
            new BlockRequest(KEY, false, true, true, 8, OptionalLong.of(9)));
    FetchRequest request = BlockWire.encode(1, blockRequests);

    assertThat(BlockWire.decodeRequests(request)).isEqualTo(blockRequests);
    assertThatThrownBy(() -> BlockWire.decodeRequests(request.toBuilder().clearTickets().build()))
        .hasMessageContaining("malformed");
  }

  @Test
  void whatALaterReleaseAddsToAFetchIsIgnored() throws IOException {
    FetchRequest today = BlockWire.encode(1, List.of(BlockRequest.plain(KEY)));
    UnknownFieldSet.Field added = UnknownFieldSet.Field.newBuilder().addVarint(7).build();
    byte[] later =
        today.toBuilder()
            .setFlags(0, today.getFlags(0) | 1 << 20)
            .setUnknownFields(UnknownFieldSet.newBuilder().addField(99, added).build())
            .build()
            .toByteArray();

    assertThat(BlockWire.decodeRequests(FetchRequest.parseFrom(later)))
        .containsExactly(BlockRequest.plain(KEY));
  }

  private void decode(byte[] bytes, int pieceBytes) throws IOException {
    try (FrameDecoder decoder = new FrameDecoder(arena, this)) {
      for (ByteBuffer all = ByteBuffer.wrap(bytes); all.hasRemaining(); ) {
        ByteBuffer piece = all.slice(all.position(), Math.min(pieceBytes, all.remaining()));
        all.position(all.position() + piece.remaining());
        decoder.decode(piece);
        assertThat(piece.hasRemaining()).isFalse();
      }
    }
  }

  private byte[] frame() {
    OutgoingFrame frame = new OutgoingFrame();
    frame.add(0, new Arena(ByteBuffer::allocate).copyOf(KEY, ByteBuffer.wrap(contents)), true);
    return ChangedLine.bytesOf(frame.seal());
  }

  private static byte[] damage(byte[] good, Random random) {
    byte[] bad =
        Arrays.copyOf(good, random.nextInt(4) == 0 ? 1 + random.nextInt(good.length) : good.length);
    for (int i = random.nextInt(4); i >= 0; i--) {
      bad[random.nextInt(Math.min(bad.length, 1 << random.nextInt(16)))] = (byte) random.nextInt();
    }
    return bad;
  }

  @Override
  public void onBlock(BlockHeader header, Block block) {
    ByteBuffer read = ByteBuffer.allocate(block.length());
    block.copyTo(0, block.length(), read);
    block.release();
    assertThat(read.array()).isEqualTo(contents);
    blocks++;
  }

  @Override
  public void onRefusal(FetchRefusal refusal) {
    assertThat(refusal.getNumber()).isZero();
  }

  @Override
  public BlockKey keyOf(long number) {
    return number == 0 && blocks == 0 ? KEY : null;
  }
}
