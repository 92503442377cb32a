package spacefs.cache;

import static com.google.common.base.Preconditions.checkArgument;

import java.util.Arrays;

/** A hash map from long to long without an object per entry. The value 0 stands for absence. */
final class LongMap {
  private static final int FIRST_SLOTS = 16;

  /** Keys at even indexes, each followed by its value; linear probing. */
  private long[] cells = new long[2 * FIRST_SLOTS];

  private int size;

  int size() {
    return size;
  }

  long get(long key) {
    return size == 0 ? 0 : cells[find(key) + 1];
  }

  void put(long key, long value) {
    put(find(key), key, value);
  }

  void putIfAbsent(long key, long value) {
    int at = find(key);
    if (cells[at + 1] == 0) {
      put(at, key, value);
    }
  }

  private void put(int at, long key, long value) {
    checkArgument(value != 0);
    if (cells[at + 1] == 0) {
      size++;
    }
    cells[at] = key;
    cells[at + 1] = value;
    if (size > cells.length / 8 * 3) {
      long[] old = cells;
      cells = new long[2 * old.length];
      for (int i = 0; i < old.length; i += 2) {
        if (old[i + 1] != 0) {
          System.arraycopy(old, i, cells, find(old[i]), 2);
        }
      }
    }
  }

  void remove(long key) {
    int hole = find(key);
    if (cells[hole + 1] == 0) {
      return;
    }
    size--;
    int mask = cells.length - 1;
    for (int at = (hole + 2) & mask; cells[at + 1] != 0; at = (at + 2) & mask) {
      if (((at - home(cells[at])) & mask) >= ((at - hole) & mask)) {
        System.arraycopy(cells, at, cells, hole, 2);
        hole = at;
      }
    }
    cells[hole + 1] = 0;
  }

  /** Keeps its table if that was well used, as it is then likely to be again. */
  void clear() {
    if (size >= cells.length / 16) {
      Arrays.fill(cells, 0);
    } else {
      cells = new long[2 * FIRST_SLOTS];
    }
    size = 0;
  }

  long[] keys() {
    long[] keys = new long[size];
    for (int i = 0, found = 0; found < size; i += 2) {
      if (cells[i + 1] != 0) {
        keys[found++] = cells[i];
      }
    }
    return keys;
  }

  private int find(long key) {
    int at = home(key);
    while (cells[at + 1] != 0 && cells[at] != key) {
      at = (at + 2) & (cells.length - 1);
    }
    return at;
  }

  // Salted with the size, or filling one map in another's order would take quadratic time.
  private int home(long key) {
    return (int) BlockIds.mix(key + cells.length) & (cells.length - 2);
  }
}
