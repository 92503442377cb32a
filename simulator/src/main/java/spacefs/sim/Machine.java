package spacefs.sim;

import static com.google.common.base.Preconditions.checkArgument;
import static spacefs.core.BlockKey.SLICE_BYTES;

import java.util.Arrays;
import spacefs.core.BlockKey;
import spacefs.prefetch.Prefetcher;
import spacefs.prefetch.PrefetcherKind;
import spacefs.prefetch.Slicing;
import spacefs.sim.trace.Trace;

/** A simulated cluster, which takes reads and writes in order of time. */
public final class Machine {
  /** Files have up to 2 to this power blocks. */
  public static final int INDEX_BITS = 36;

  /** Odd, so that ids stay distinct, and irregular, so that they hash well. */
  private static final long SPREAD = 0x9e3779b97f4a7c15L;

  private final Setup setup;
  private final Fabric fabric;
  private final Scheme scheme;
  private final Prefetcher[] prefetchers;
  private boolean slicing;
  private long countedFrom;

  public Machine(Setup setup) {
    checkArgument(setup.cacheBytes() >= setup.blockBytes());
    this.setup = setup;
    fabric = new Fabric(setup);
    scheme = setup.policy().create(setup, fabric);
    prefetchers = new Prefetcher[setup.nodes()];
    Arrays.setAll(prefetchers, node -> setup.prefetcher().create(setup.blockBytes()));
  }

  /** Replays a trace at its own times, and counts all but its first {@code warmUp} accesses. */
  public static Tally replay(Setup setup, Trace trace, int warmUp) {
    Machine machine = new Machine(setup);
    machine.slicing = trace.isRecorded() && setup.blockBytes() == BlockKey.BLOCK_BYTES;
    int[] nodes = trace.nodesAmong(setup.nodes(), setup.seed());
    for (int i = 0; i < trace.size(); i++) {
      if (i == warmUp) {
        machine.startCounting();
      }
      int file = trace.file(i);
      machine.advanceTo(trace.nanos(i));
      if (trace.isWrite(i)) {
        machine.write(nodes[i], file, trace.fileBytes(file), trace.offset(i), trace.length(i));
      } else {
        machine.read(nodes[i], file, trace.fileBytes(file), trace.offset(i), trace.length(i));
      }
    }
    return machine.tally();
  }

  public void advanceTo(long nanos) {
    scheme.advanceTo(nanos);
    fabric.now = nanos;
  }

  /** Forgets what has been counted so far. */
  public void startCounting() {
    fabric.tally = new Tally(setup);
    countedFrom = fabric.now;
  }

  /** Starts a read now, and returns when it ends. */
  public long read(int node, int file, long fileBytes, long offset, int length) {
    long done = fabric.now;
    long end = offset + length;
    int blockBytes = setup.blockBytes();
    for (long index = offset / blockBytes; index * blockBytes < end; index++) {
      long from = Math.max(offset, index * blockBytes);
      int bytes = (int) (Math.min(end, (index + 1) * blockBytes) - from);
      long ready =
          slicing && Slicing.slices(fileBytes, from, bytes, new Known(scheme, node, file))
              ? readSlices(node, file, fileBytes, from, from + bytes)
              : readBlock(node, id(file, index), sizeOf(fileBytes, index), bytes);
      done = Math.max(done, ready);
    }
    if (setup.prefetcher() != PrefetcherKind.NONE && fileBytes > blockBytes) {
      prefetchers[node].onRead(
          file,
          fileBytes,
          offset,
          length,
          (first, count, agedOut) -> prefetch(node, file, fileBytes, first, count, agedOut));
    }
    done += setup.hardware().searchNanos();
    fabric.tally.reads++;
    fabric.tally.serviceNanos += (double) (done - fabric.now);
    return done;
  }

  public Tally tally() {
    fabric.tally.elapsedNanos = fabric.now - countedFrom;
    fabric.tally.digestMemoryBytes = scheme.digestMemoryBytes();
    return fabric.tally;
  }

  /** The id of the next block in the same file. */
  static long after(long id) {
    return id + SPREAD;
  }

  /** Returns when the block is there. */
  private long readBlock(int node, long id, int blockBytes, int readBytes) {
    Copy copy = scheme.read(node, id, readBytes);
    if (copy == null) {
      copy = scheme.fetch(node, id, blockBytes);
    } else if (copy.agedOut == null) {
      fabric.tally.localHits++;
    }
    copy.agedOut = null;
    return copy.readyAt;
  }

  private long readSlices(int node, int file, long fileBytes, long offset, long end) {
    long done = 0;
    for (long at = offset - offset % SLICE_BYTES; at < end; at += SLICE_BYTES) {
      long id = sliceId(file, BlockKey.indexOf(at), (int) (at / SLICE_BYTES % BlockKey.SLICES));
      int bytes = (int) (Math.min(end, at + SLICE_BYTES) - Math.max(offset, at));
      done =
          Math.max(done, readBlock(node, id, (int) Math.min(SLICE_BYTES, fileBytes - at), bytes));
    }
    return done;
  }

  private void write(int node, int file, long fileBytes, long offset, int length) {
    for (long index = offset / setup.blockBytes();
        index * setup.blockBytes() < offset + length;
        index++) {
      if (scheme.peek(node, id(file, index)) == null) {
        scheme.written(node, new Copy(id(file, index), sizeOf(fileBytes, index), fabric.now));
      }
    }
  }

  private int prefetch(
      int node, int file, long fileBytes, long first, int count, Runnable agedOut) {
    for (int i = 0; i < count; i++) {
      long id = id(file, first + i);
      int bytes = sizeOf(fileBytes, first + i);
      if (scheme.peek(node, id) == null) {
        if (!scheme.mayPrefetch(node, id, bytes, agedOut)) {
          return i;
        }
        scheme.prefetched(node, scheme.fetch(node, id, bytes), agedOut);
      }
    }
    return count;
  }

  private int sizeOf(long fileBytes, long index) {
    return (int) Math.min(setup.blockBytes(), fileBytes - index * setup.blockBytes());
  }

  private static long id(int file, long index) {
    return (((long) file << INDEX_BITS) + index) * SPREAD;
  }

  /** Hashed once more, so it can meet a block's id only by a chance that is too small to matter. */
  private static long sliceId(int file, long index, int slice) {
    return Long.rotateLeft(id(file, index), Integer.SIZE) * SPREAD + (slice + 1) * SPREAD;
  }

  private record Known(Scheme scheme, int node, int file) implements Slicing.Known {
    @Override
    public boolean holdsBlock(long index) {
      return scheme.peek(node, id(file, index)) != null;
    }

    @Override
    public boolean holdsSlice(long index, int slice) {
      return scheme.peek(node, sliceId(file, index, slice)) != null;
    }

    @Override
    public boolean peerHoldsBlock(long index) {
      return scheme.isListed(node, id(file, index));
    }

    @Override
    public boolean hasRoomForSlices() {
      return true;
    }
  }
}
