package spacefs.prefetch;

import static org.assertj.core.api.Assertions.assertThat;
import static spacefs.core.BlockKey.BLOCK_BYTES;
import static spacefs.core.BlockKey.SLICES;
import static spacefs.core.BlockKey.SLICE_BYTES;

import java.util.HashSet;
import java.util.Random;
import java.util.Set;
import org.junit.jupiter.api.Test;

class SlicingTest implements Slicing.Known {
  private static final long FILE_BYTES = 64L * BLOCK_BYTES - 100;

  private final Set<Long> blocks = new HashSet<>();
  private final Set<Long> slices = new HashSet<>();
  private boolean peersHoldAll;
  private boolean room = true;

  @Test
  void aScanFromTheStartTakesWholeBlocksHoweverSmallItsReads() {
    scan(0, FILE_BYTES, 12_288);

    assertThat(blocks).hasSize(64);
    assertThat(slices).isEmpty();
  }

  @Test
  void aScanTakesWholeBlocksWhenTheKernelSwapsItsReads() {
    long window = 160 << 10;
    scan(0, 2 * window, window);
    for (long at = 2 * window; at + 2 * window < FILE_BYTES; at += 2 * window) {
      scan(at + window, at + 2 * window, window);
      scan(at, at + window, window);
    }

    assertThat(slices).isEmpty();
  }

  @Test
  void columnsBehindAFooterTakeOnlyTheirSlices() {
    scan(FILE_BYTES - 1000, FILE_BYTES, 1000);
    scan(4, 3 * SLICE_BYTES, 4096);
    scan(3 * BLOCK_BYTES - 1, 5 * BLOCK_BYTES + 1, 160 << 10);

    assertThat(blocks).isEmpty();
    assertThat(slices).hasSize(1 + 3 + 2 * SLICES + 2);
  }

  @Test
  void aFileThatIsReadAllOverEndsUpInWholeBlocks() {
    new Random(1).longs(2000, 0, FILE_BYTES - 512).forEach(at -> scan(at, at + 512, 512));

    assertThat(blocks).hasSize(64);
    assertThat(slices).hasSizeBetween(64, 64 * SLICES / 3);
  }

  @Test
  void aPeersWholeBlockIsTakenUnlessTheSlicesAreHere() {
    scan(BLOCK_BYTES, BLOCK_BYTES + 1, 1);
    peersHoldAll = true;
    scan(BLOCK_BYTES + 1, BLOCK_BYTES + 2, 1);
    scan(3 * BLOCK_BYTES, 3 * BLOCK_BYTES + 1, 1);

    assertThat(blocks).containsExactly(3L);
    assertThat(slices).hasSize(1);
  }

  @Test
  void withoutRoomForSlicesBlocksAreWhole() {
    room = false;
    scan(BLOCK_BYTES + 5, BLOCK_BYTES + 6, 1);

    assertThat(blocks).containsExactly(1L);
  }

  private void scan(long from, long end, long readBytes) {
    for (long at = from, next; at < end; at = next) {
      long endOfRead = at + readBytes - (at - from) % readBytes;
      next = Math.min(Math.min(end, endOfRead), (at / BLOCK_BYTES + 1) * BLOCK_BYTES);
      if (Slicing.slices(FILE_BYTES, at, (int) (next - at), this)) {
        for (long slice = at / SLICE_BYTES; slice * SLICE_BYTES < next; slice++) {
          slices.add(slice);
        }
      } else {
        blocks.add(at / BLOCK_BYTES);
      }
    }
  }

  @Override
  public boolean holdsBlock(long index) {
    assertThat(index).isBetween(0L, 63L);
    return blocks.contains(index);
  }

  @Override
  public boolean holdsSlice(long index, int slice) {
    return slices.contains(index * SLICES + slice);
  }

  @Override
  public boolean peerHoldsBlock(long index) {
    return peersHoldAll;
  }

  @Override
  public boolean hasRoomForSlices() {
    return room;
  }
}
