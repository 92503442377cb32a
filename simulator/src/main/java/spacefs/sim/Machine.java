package spacefs.sim;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.util.Arrays;
import spacefs.prefetch.Prefetcher;
import spacefs.prefetch.PrefetcherKind;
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
  @CanIgnoreReturnValue
  public long read(int node, int file, long fileBytes, long offset, int length) {
    long done = fabric.now;
    long end = offset + length;
    int blockBytes = setup.blockBytes();
    for (long index = offset / blockBytes; index * blockBytes < end; index++) {
      long bytes = Math.min(end, (index + 1) * blockBytes) - Math.max(offset, index * blockBytes);
      Copy copy = scheme.read(node, id(file, index), (int) bytes);
      if (copy == null) {
        copy = scheme.fetch(node, id(file, index), sizeOf(fileBytes, index));
      } else if (copy.agedOut == null) {
        fabric.tally.localHits++;
      }
      copy.agedOut = null;
      done = Math.max(done, copy.readyAt);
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
}
