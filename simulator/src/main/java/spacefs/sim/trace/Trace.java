package spacefs.sim.trace;

import java.util.ArrayList;
import java.util.Arrays;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.SplittableRandom;
import java.util.stream.IntStream;

/** Accesses in order of time, held in columns. Each version of a file counts as a file. */
public final class Trace {
  public static final int MAX_ACCESSES = 20_000_000;

  private final String name;
  private final boolean recorded;
  private final List<String> fileNames = new ArrayList<>();
  private long[] fileSizes = new long[16];
  private long[] times = new long[16];
  private long[] offsets = new long[16];
  private int[] nodes = new int[16];
  private int[] files = new int[16];

  /** Negative for a write. */
  private int[] lengths = new int[16];

  private int size;
  private int nodeCount;

  Trace(String name, boolean recorded) {
    this.name = name;
    this.recorded = recorded;
  }

  int addFile(String fileName) {
    if (fileNames.size() == fileSizes.length) {
      fileSizes = Arrays.copyOf(fileSizes, 2 * fileSizes.length);
    }
    fileNames.add(fileName);
    return fileNames.size() - 1;
  }

  void growFile(int file, long bytes) {
    fileSizes[file] = Math.max(fileSizes[file], bytes);
  }

  void add(long nanos, int node, int file, long offset, int length, boolean write) {
    if (size == times.length) {
      times = Arrays.copyOf(times, 2 * size);
      offsets = Arrays.copyOf(offsets, 2 * size);
      nodes = Arrays.copyOf(nodes, 2 * size);
      files = Arrays.copyOf(files, 2 * size);
      lengths = Arrays.copyOf(lengths, 2 * size);
    }
    times[size] = nanos;
    offsets[size] = offset;
    nodes[size] = node;
    files[size] = file;
    lengths[size++] = write ? -length : length;
    nodeCount = Math.max(nodeCount, node + 1);
  }

  /** Puts the accesses in order of time; those at one time stay as they were. */
  void sort() {
    int[] order =
        IntStream.range(0, size)
            .boxed()
            .sorted(Comparator.comparingLong(i -> times[i]))
            .mapToInt(Integer::intValue)
            .toArray();
    times = pick(times, order);
    offsets = pick(offsets, order);
    nodes = pick(nodes, order);
    files = pick(files, order);
    lengths = pick(lengths, order);
  }

  public String name() {
    return name;
  }

  /** Whether it holds a mount's reads, and not a model's requests for blocks. */
  public boolean isRecorded() {
    return recorded;
  }

  public int size() {
    return size;
  }

  public int nodeCount() {
    return nodeCount;
  }

  /** The time since the first access. */
  public long nanos(int access) {
    return times[access] - times[0];
  }

  public int file(int access) {
    return files[access];
  }

  public long offset(int access) {
    return offsets[access];
  }

  public int length(int access) {
    return Math.abs(lengths[access]);
  }

  public boolean isWrite(int access) {
    return lengths[access] < 0;
  }

  public String fileName(int file) {
    return fileNames.get(file);
  }

  public long fileBytes(int file) {
    return fileSizes[file];
  }

  /**
   * Returns who makes each access when {@code count} nodes do the same work. Fewer nodes take over
   * whole nodes' shares. With more, each pass over a file goes to one of those that stand in for
   * its node, at random, as a scheduler that knows nothing of caches would place it.
   */
  public int[] nodesAmong(int count, long seed) {
    int[] among = new int[size];
    SplittableRandom random = new SplittableRandom(seed);
    Map<Long, Integer> passes = new HashMap<>();
    for (int i = 0; i < size; i++) {
      int node = nodes[i];
      if (count <= nodeCount) {
        among[i] = node % count;
      } else {
        long pass = (long) files[i] * nodeCount + node;
        if (offsets[i] == 0) {
          passes.remove(pass);
        }
        int standIns = (count - node + nodeCount - 1) / nodeCount;
        among[i] =
            passes.computeIfAbsent(pass, unused -> node + nodeCount * random.nextInt(standIns));
      }
    }
    return among;
  }

  private static long[] pick(long[] column, int[] order) {
    return Arrays.stream(order).mapToLong(i -> column[i]).toArray();
  }

  private static int[] pick(int[] column, int[] order) {
    return Arrays.stream(order).map(i -> column[i]).toArray();
  }
}
