package spacefs.core;

import static com.google.common.base.Preconditions.checkArgument;

import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;

/**
 * The version of each block of one file, as runs of neighbouring blocks. Immutable.
 *
 * <p>A write changes only the runs it touches, so the rest of a large file stays cached everywhere.
 * Past {@link #MAX_RUNS}, the shortest neighbours are merged under the newest version, which costs
 * their readers a refetch and nothing else.
 */
public final class BlockVersions {
  public static final int MAX_RUNS = 512;

  private final long[] starts;
  private final long[] versions;

  private BlockVersions(long[] starts, long[] versions) {
    this.starts = starts;
    this.versions = versions;
  }

  /** Every block has {@code version}. */
  public static BlockVersions all(long version) {
    return new BlockVersions(new long[] {0}, new long[] {version});
  }

  /** The inverse of {@link #encode}. */
  public static BlockVersions decode(List<Long> pairs) {
    int runs = pairs.size() / 2;
    checkArgument(runs > 0 && runs <= MAX_RUNS && pairs.size() % 2 == 0, "malformed versions");
    long[] starts = new long[runs];
    long[] versions = new long[runs];
    for (int i = 0; i < runs; i++) {
      starts[i] = pairs.get(2 * i);
      versions[i] = pairs.get(2 * i + 1);
      checkArgument(i == 0 ? starts[i] == 0 : starts[i] > starts[i - 1], "unordered versions");
    }
    return new BlockVersions(starts, versions);
  }

  /** Returns the first block and the version of each run, in order. */
  public List<Long> encode() {
    List<Long> pairs = new ArrayList<>(2 * starts.length);
    for (int i = 0; i < starts.length; i++) {
      pairs.add(starts[i]);
      pairs.add(versions[i]);
    }
    return pairs;
  }

  public long versionOf(long index) {
    int found = Arrays.binarySearch(starts, index);
    return versions[found >= 0 ? found : -found - 2];
  }

  /** The version of the last change to any block. */
  public long latest() {
    long latest = versions[0];
    for (long version : versions) {
      latest = Math.max(latest, version);
    }
    return latest;
  }

  /** Gives blocks {@code [first, end)} a {@code version} that no block of the file has had. */
  public BlockVersions with(long first, long end, long version) {
    checkArgument(0 <= first && first < end, "empty range");
    long[] newStarts = new long[starts.length + 2];
    long[] newVersions = new long[starts.length + 2];
    int runs = 0;
    for (; runs < starts.length && starts[runs] < first; runs++) {
      newStarts[runs] = starts[runs];
      newVersions[runs] = versions[runs];
    }
    newStarts[runs] = first;
    newVersions[runs++] = version;
    if (end != Long.MAX_VALUE) {
      newStarts[runs] = end;
      newVersions[runs++] = versionOf(end);
    }
    for (int i = 0; i < starts.length; i++) {
      if (starts[i] > end) {
        newStarts[runs] = starts[i];
        newVersions[runs++] = versions[i];
      }
    }
    for (; runs > MAX_RUNS; runs--) {
      int at = shortestPair(newStarts, runs);
      newVersions[at] = version;
      System.arraycopy(newStarts, at + 2, newStarts, at + 1, runs - at - 2);
      System.arraycopy(newVersions, at + 2, newVersions, at + 1, runs - at - 2);
    }
    return new BlockVersions(Arrays.copyOf(newStarts, runs), Arrays.copyOf(newVersions, runs));
  }

  private static int shortestPair(long[] starts, int runs) {
    int best = 0;
    for (int i = 1; i + 2 < runs; i++) {
      if (starts[i + 2] - starts[i] < starts[best + 2] - starts[best]) {
        best = i;
      }
    }
    return best;
  }

  @Override
  public String toString() {
    return encode().toString();
  }
}
