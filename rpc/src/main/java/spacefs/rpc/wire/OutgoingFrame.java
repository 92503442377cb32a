package spacefs.rpc.wire;

import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.Deque;
import java.util.List;
import java.util.concurrent.ConcurrentLinkedDeque;
import java.util.concurrent.Semaphore;
import org.jspecify.annotations.Nullable;
import spacefs.cache.Block;
import spacefs.core.BlockKey;
import spacefs.rpc.Line;
import spacefs.rpc.proto.BlockHeader;
import spacefs.rpc.proto.FetchRefusal;
import spacefs.rpc.proto.FrameHeader;

/** Some answers to a node's fetches, sent straight from the memory that holds their blocks. */
public final class OutgoingFrame implements AutoCloseable {
  static final int MAX_ANSWERS = 256;

  /** A stage is free again once it is encrypted, so no slow node holds one. */
  private static final Semaphore STAGES = new Semaphore(32);

  /** Last in, first out, so that the few buffers in use stay in the processor's cache. */
  private static final Deque<ByteBuffer> SPARE_STAGES = new ConcurrentLinkedDeque<>();

  private final FrameHeader.Builder header = FrameHeader.newBuilder();
  private final List<ByteBuffer> parts = new ArrayList<>();
  private final List<Block> blocks = new ArrayList<>();
  private @Nullable ByteBuffer stage;
  private int stagedBytes;
  private int bodyBytes;
  private boolean hasTrail;

  public OutgoingFrame() {}

  /** Takes over the caller's reference to the block. */
  public void add(long number, Block block, boolean original) {
    endStagedPart();
    header.addBlocks(
        BlockHeader.newBuilder()
            .setNumber(number)
            .setLength(block.length())
            .setChecksum(block.checksum())
            .setOriginal(original));
    blocks.add(block);
    parts.addAll(block.spans());
    bodyBytes += block.length();
  }

  /** Waits for direct memory for one more block, which {@link #addFromRoom} then takes. */
  public ByteBuffer room() {
    if (stage == null) {
      STAGES.acquireUninterruptibly();
      ByteBuffer spare = SPARE_STAGES.pollFirst();
      stage = spare != null ? spare : ByteBuffer.allocateDirect(2 * BlockKey.BLOCK_BYTES);
    }
    return stage.slice(bodyBytes, BlockKey.BLOCK_BYTES);
  }

  public void addFromRoom(BlockHeader block) {
    header.addBlocks(block);
    stagedBytes += block.getLength();
    bodyBytes += block.getLength();
  }

  /** Gives the block that was added last its trail. That fills the frame, to bound its header. */
  public void addTrail(List<BlockKey> trail) {
    if (!trail.isEmpty()) {
      header.getBlocksBuilder(header.getBlocksCount() - 1).addAllTrail(BlockWire.encode(trail));
      hasTrail = true;
    }
  }

  public void add(FetchRefusal refusal) {
    header.addRefusals(refusal);
  }

  /** How many keys it answers. */
  public int answers() {
    return header.getBlocksCount() + header.getRefusalsCount();
  }

  public boolean isFull() {
    return bodyBytes >= BlockKey.BLOCK_BYTES || answers() == MAX_ANSWERS || hasTrail;
  }

  /** Ends the adding. Releasing the message closes the frame. */
  public Line.Message seal() {
    endStagedPart();
    parts.add(0, Prefixed.encode(header.build()));
    return new Line.Message(parts, this::close);
  }

  @Override
  public void close() {
    blocks.forEach(Block::release);
    blocks.clear();
    if (stage != null) {
      SPARE_STAGES.addFirst(stage);
      STAGES.release();
      stage = null;
    }
  }

  /** Blocks that lie side by side in the stage go as one part, which is encrypted in one call. */
  private void endStagedPart() {
    if (stage != null && stagedBytes > 0) {
      parts.add(stage.slice(bodyBytes - stagedBytes, stagedBytes));
      stagedBytes = 0;
    }
  }
}
