package spacefs.node;

import com.google.common.collect.Range;
import java.util.ArrayList;
import java.util.List;
import java.util.Objects;
import spacefs.core.FileId;
import spacefs.rpc.proto.TokenMode;

/** Knows every write and what became of it, and checks the promises against that. */
final class SimOracle {
  static final int CLOSED = 1;
  static final int SYNCED = 2;

  /**
   * A write that is neither on the server nor accounted for. Values rise in the order of writing.
   */
  private static final class Unsettled {
    long node;
    FileId file;
    long block;
    long value;
    long session;
    int durability;
  }

  private final SimWorld world;
  private final List<Unsettled> unsettled = new ArrayList<>();
  private long lastValue;
  int reads;
  int replays;
  int keeps;

  SimOracle(SimWorld world) {
    this.world = world;
  }

  long wrote(long node, FileId file, long block, long session, int durability) {
    Unsettled write = new Unsettled();
    write.node = node;
    write.file = file;
    write.block = block;
    write.value = ++lastValue;
    write.session = session;
    write.durability = durability;
    unsettled.add(write);
    return write.value;
  }

  void applied(FileId file, long block, long value, long replaced) {
    check(value >= replaced, "no older write lands on a newer one");
    long node =
        unsettled.stream()
            .filter(write -> write.value == value)
            .mapToLong(write -> write.node)
            .findAny()
            .orElse(0);
    unsettled.removeIf(
        write ->
            write.node == node
                && write.file.equals(file)
                && write.block == block
                && write.value <= value);
  }

  void replayed(long node, FileId file, long session) {
    replays++;
    unsettled.stream()
        .filter(write -> write.node == node && write.file.equals(file))
        .forEach(write -> write.session = session);
  }

  void kept(long node, FileId file) {
    keeps++;
    unsettled.removeIf(write -> write.node == node && write.file.equals(file));
  }

  /** A crash may take the writes that were promised less than surviving it. */
  void crashed(SimNode node, boolean powerCut) {
    unsettled.removeIf(
        write ->
            write.node == node.id
                && write.durability < (powerCut ? SYNCED : CLOSED)
                && !isLogged(write));
  }

  /** A fenced node's writes are out of sight until it is back; all others must be seen. */
  void read(long node, FileId file, long block, long value) {
    reads++;
    long expected = world.server.disk.get(file).values[(int) block];
    for (Unsettled write : unsettled) {
      if (write.file.equals(file)
          && write.block == block
          && Objects.equals(world.server.storedSessions.get(write.node), write.session)) {
        expected = Math.max(expected, write.value);
      }
    }
    check(
        value == expected, "no stale read: node " + node + " read " + value + ", not " + expected);
  }

  void checkAfterEvent() {
    for (Unsettled write : unsettled) {
      check(isLogged(write), "no acknowledged write is lost");
    }
    for (SimNode writer : world.nodes) {
      for (SimNode other : world.nodes) {
        if (writer != other && writer.isTrusted() && other.isTrusted()) {
          SimWorld.FILES.forEach(
              file ->
                  checkExclusive(
                      writer.files.get(file).inode.tokens, other.files.get(file).inode.tokens));
        }
      }
    }
  }

  private void checkExclusive(HeldTokens writer, HeldTokens other) {
    for (long block = 0; block < SimWorld.BLOCKS; block++) {
      Range<Long> range = SimWorld.block(block);
      check(
          !writer.covers(TokenMode.TOKEN_WRITE, range)
              || !other.covers(TokenMode.TOKEN_READ, range),
          "one writer per range");
    }
  }

  void checkAtEnd() {
    check(unsettled.isEmpty(), "every log drains once the faults stop");
  }

  private boolean isLogged(Unsettled write) {
    return world.nodes.get((int) write.node - 1).files.get(write.file).logged(write.block)
        >= write.value;
  }

  private void check(boolean holds, String promise) {
    if (!holds) {
      throw new AssertionError("Broken at " + world.now / 1_000_000 + " ms: " + promise);
    }
  }
}
