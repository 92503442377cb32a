package spacefs.prefetch;

import static java.util.Objects.requireNonNull;

import java.util.Arrays;
import java.util.BitSet;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeSet;
import java.util.stream.Collectors;
import java.util.stream.IntStream;

/**
 * Some bundles that fit in the cache together. Files that exactly the same bundles need are merged
 * into one part beforehand, so the search costs the same for ten files as for a million.
 */
final class Packing {
  private final double[] values;
  private final int[][] partsOf;
  private final long[] partBytes;

  /** What a part costs to load, divided among the bundles that need it. */
  private final double[] partShares;

  private final BitSet chosen;
  private final BitSet loaded;
  private long freeBytes;
  private double value;

  private Packing(double[] values, int[][] partsOf, long[] partBytes, double[] partShares) {
    this.values = values;
    this.partsOf = partsOf;
    this.partBytes = partBytes;
    this.partShares = partShares;
    chosen = new BitSet();
    loaded = new BitSet();
  }

  static <F> Packing of(List<Admission.Bundle<F>> bundles, long freeBytes) {
    Map<F, BitSet> users = new HashMap<>();
    for (int i = 0; i < bundles.size(); i++) {
      for (F file : bundles.get(i).fileBytes().keySet()) {
        users.computeIfAbsent(file, unused -> new BitSet()).set(i);
      }
    }
    Map<BitSet, Long> bytes = new HashMap<>();
    Map<BitSet, Double> shares = new HashMap<>();
    users.forEach(
        (file, set) -> {
          Admission.Bundle<F> user = bundles.get(set.nextSetBit(0));
          long size = requireNonNull(user.fileBytes().get(file));
          double share = user.cached().contains(file) ? 0 : (double) size / set.cardinality();
          bytes.merge(set, size, Long::sum);
          shares.merge(set, share, Double::sum);
        });
    List<BitSet> parts = List.copyOf(bytes.keySet());
    int[][] partsOf = new int[bundles.size()][];
    Arrays.setAll(
        partsOf, i -> IntStream.range(0, parts.size()).filter(p -> parts.get(p).get(i)).toArray());
    Packing empty =
        new Packing(
            bundles.stream().mapToDouble(Admission.Bundle::value).toArray(),
            partsOf,
            parts.stream().mapToLong(part -> requireNonNull(bytes.get(part))).toArray(),
            parts.stream().mapToDouble(part -> requireNonNull(shares.get(part))).toArray());
    empty.freeBytes = freeBytes;
    return empty;
  }

  int bundleCount() {
    return values.length;
  }

  Set<Integer> chosen() {
    return chosen.stream().boxed().collect(Collectors.toCollection(TreeSet::new));
  }

  Packing copy() {
    Packing copy = new Packing(values, partsOf, partBytes, partShares);
    copy.chosen.or(chosen);
    copy.loaded.or(loaded);
    copy.freeBytes = freeBytes;
    copy.value = value;
    return copy;
  }

  /** Adds the bundle if it fits, and returns whether it did. */
  boolean add(int bundle) {
    long needed = neededBytes(bundle);
    if (needed > freeBytes || chosen.get(bundle)) {
      return false;
    }
    for (int part : partsOf[bundle]) {
      loaded.set(part);
    }
    chosen.set(bundle);
    freeBytes -= needed;
    value += values[bundle];
    return true;
  }

  /**
   * The paper's Algorithm 1 on what is left: the better of the greedy choice and the most valuable
   * single bundle. The room that the single one leaves is filled too, which can only add value.
   */
  Packing completedGreedily() {
    double[] worth = new double[values.length];
    Arrays.setAll(worth, this::relativeValue);
    int[] order =
        IntStream.range(0, values.length)
            .filter(i -> !chosen.get(i) && neededBytes(i) <= freeBytes)
            .boxed()
            .sorted(Comparator.comparingDouble(i -> -worth[i]))
            .mapToInt(Integer::intValue)
            .toArray();
    Packing greedy = copy();
    Packing single = copy();
    Arrays.stream(order).reduce((a, b) -> values[b] > values[a] ? b : a).ifPresent(single::add);
    for (int bundle : order) {
      greedy.add(bundle);
      single.add(bundle);
    }
    return greedy.orBetter(single);
  }

  Packing orBetter(Packing other) {
    return other.value > value ? other : this;
  }

  private long neededBytes(int bundle) {
    long needed = 0;
    for (int part : partsOf[bundle]) {
      needed += loaded.get(part) ? 0 : partBytes[part];
    }
    return needed;
  }

  private double relativeValue(int bundle) {
    double adjustedBytes = 0;
    for (int part : partsOf[bundle]) {
      adjustedBytes += loaded.get(part) ? 0 : partShares[part];
    }
    return values[bundle] / adjustedBytes;
  }
}
