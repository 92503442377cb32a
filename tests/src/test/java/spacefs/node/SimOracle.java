package spacefs.node;

import com.google.protobuf.ByteString;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.channels.FileChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.BiPredicate;
import spacefs.core.BlockKey;

/**
 * What a plain filesystem in memory would hold, given when each call began and ended. A file is a
 * few cells, and every write stores a value of its own. The promises allow two departures: a crash
 * takes writes that were not yet safe, and the others go on without the writes of a fenced node.
 */
final class SimOracle {
  static final int FILES = 2;
  static final int CELLS = 3;

  /** The file that is only appended to. */
  static final int JOURNAL = FILES;

  private static final long NEVER = Long.MAX_VALUE;

  /** How far a write is known to have come. */
  enum Stage {
    /** It may be lost without a word. */
    DOUBTFUL,
    WRITTEN,
    CLOSED,
    DURABLE
  }

  static final class Write {
    final long value;
    final int node;
    final int file;
    final int cell;
    final long began;
    long ended = NEVER;

    /** From when every read must see it, or a later one. */
    long visibleFrom = NEVER;

    Stage stage = Stage.DOUBTFUL;

    Write(long value, int node, int file, int cell, long began) {
      this.value = value;
      this.node = node;
      this.file = file;
      this.cell = cell;
      this.began = began;
    }

    @Override
    public String toString() {
      return "write %d by node %d to file %d, cell %d, %s"
          .formatted(value, node, file, cell, stage);
    }
  }

  /** One name. Only one call changes it at a time. */
  static final class Name {
    ByteString name;

    /** The inode number that programs see, or zero if there is no such file. */
    long file;

    boolean changing;
    long changes;
  }

  private final SimWorld world;
  private final List<Write> writes = new ArrayList<>();
  private final List<Name> names = new ArrayList<>();
  private final Set<Integer> lockHolders = new HashSet<>();
  private final Map<Integer, Long> lapses = new HashMap<>();
  private int namesUsed;

  final List<SimTree> trees = new ArrayList<>();

  SimOracle(SimWorld world) {
    this.world = world;
    for (int i = 0; i < 4; i++) {
      names.add(new Name());
      replace(names.get(i));
    }
  }

  Write beginWrite(int node, int file, int cell) {
    writes.add(new Write(writes.size() + 1, node, file, cell, world.moment()));
    return writes.get(writes.size() - 1);
  }

  void endWrite(Write write) {
    write.ended = world.moment();
    if (write.stage != Stage.DURABLE) {
      write.stage = Stage.WRITTEN;
      write.visibleFrom = hasLapsedSince(write.node, write.began) ? NEVER : write.ended;
    }
  }

  boolean hasLapsedSince(int node, long moment) {
    return lapses.getOrDefault(node, 0L) > moment;
  }

  /** A close or an fsync has vouched for this write. */
  void advance(Write write, Stage stage) {
    if (write.stage != Stage.DOUBTFUL && write.stage.compareTo(stage) < 0) {
      write.stage = stage;
      if (stage == Stage.DURABLE) {
        write.visibleFrom = Math.min(write.visibleFrom, world.moment());
      }
    }
  }

  void read(int node, int file, int cell, long began, long value) {
    Write seen = value == 0 ? null : writes.get((int) value - 1);
    world.require(
        seen == null || (seen.file == file && seen.cell == cell), "Never wrong", seen, file, cell);
    for (Write newer : newerThan(seen, file, cell)) {
      world.require(
          newer.visibleFrom > began,
          "Coherent",
          "node " + node + " read " + seen,
          "after " + newer);
    }
  }

  private List<Write> newerThan(Write old, int file, int cell) {
    return writes.stream()
        .filter(
            write ->
                write.file == file
                    && write.cell == cell
                    && (old == null || write.began > old.ended))
        .toList();
  }

  /** The server may have fenced the node. */
  void lapsed(int node) {
    lapses.put(node, world.moment());
    trees.forEach(tree -> tree.lapsed(node));
    lockHolders.remove(node);
    writes.stream()
        .filter(write -> write.node == node && write.stage != Stage.DURABLE)
        .forEach(write -> write.visibleFrom = NEVER);
  }

  /** The node has lost the writes that had not come as far as {@code safe}. */
  void crashed(int node, Stage safe) {
    trees.forEach(tree -> tree.crashed(node, safe == Stage.DURABLE));
    lockHolders.remove(node);
    for (Write write : writes) {
      if (write.node == node && write.stage.compareTo(safe) < 0) {
        write.stage = Stage.DOUBTFUL;
        write.visibleFrom = NEVER;
      }
    }
  }

  void locked(int node, long began) {
    if (!hasLapsedSince(node, began)) {
      world.require(lockHolders.isEmpty(), "One holder of a lock", node, lockHolders);
      lockHolders.add(node);
    }
  }

  void unlocking(int node) {
    lockHolders.remove(node);
  }

  Name anyName() {
    return names.get(world.random.nextInt(names.size()));
  }

  /** Nobody can say what became of a change whose node died, so a fresh name takes its place. */
  void replace(Name name) {
    name.name = ByteString.copyFromUtf8("name" + namesUsed++);
    name.file = 0;
    name.changing = false;
    name.changes++;
  }

  /**
   * At the end, with every log drained. {@code kept} says whether a node has kept writes to a file.
   */
  void checkExport(Path export, BiPredicate<Integer, Integer> kept) throws IOException {
    for (int file = 0; file < FILES; file++) {
      try (FileChannel stored = FileChannel.open(export.resolve("file" + file))) {
        for (int cell = 0; cell < CELLS; cell++) {
          ByteBuffer bytes = ByteBuffer.allocate(Long.BYTES);
          stored.read(bytes, offsetOf(cell));
          long value = bytes.getLong(0);
          read(-1, file, cell, world.moment(), value);
          newerThan(value == 0 ? null : writes.get((int) value - 1), file, cell)
              .forEach(lost -> checkLost(lost, kept));
        }
      }
    }
    Set<Long> appended = new HashSet<>();
    ByteBuffer journal = ByteBuffer.wrap(Files.readAllBytes(export.resolve("file" + JOURNAL)));
    while (journal.hasRemaining()) {
      long value = journal.getLong();
      world.require(value == 0 || appended.add(value), "Exactly once", "appended twice", value);
    }
    writes.stream()
        .filter(write -> write.file == JOURNAL && !appended.contains(write.value))
        .forEach(lost -> checkLost(lost, kept));
    for (Name name : names) {
      world.require(
          Files.exists(export.resolve(name.name.toStringUtf8())) == (name.file != 0),
          "A plain directory",
          name.name.toStringUtf8());
    }
  }

  private void checkLost(Write lost, BiPredicate<Integer, Integer> kept) {
    boolean excused =
        lost.stage == Stage.DOUBTFUL
            || (lost.visibleFrom == NEVER && kept.test(lost.node, lost.file));
    world.require(excused, "Never silently lost", lost);
  }

  /** Each cell has a block, and so a token, of its own. */
  static long offsetOf(int cell) {
    return (long) cell * BlockKey.BLOCK_BYTES;
  }
}
