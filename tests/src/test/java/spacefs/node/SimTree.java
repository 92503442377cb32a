package spacefs.node;

import com.google.common.collect.Iterables;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeMap;
import java.util.function.Consumer;
import spacefs.core.FileMode;

/**
 * What a plain filesystem would hold in one directory that a node has made, with its one
 * subdirectory. One call changes it at a time. Once its fate hangs on a crash or a fence, no more
 * do, and it keeps the states that the promises allow it to end in.
 */
final class SimTree {
  static final String SUBDIRECTORY = "s";
  static final List<String> PATHS = List.of("a", "b", "c", "s/a", "s/b");

  /**
   * The mode of a file that a node has made while the tree's changes lay in a fenced node's log.
   */
  static final int INTRUDER = 0604;

  /** {@code number} is the inode number that programs see, and zero until one has. */
  record File(int mode, long value, long number) {}

  final String name;
  private final SimWorld world;
  private final List<Map<String, File>> states = new ArrayList<>();

  /** The nodes that may have changes to it in their logs. */
  private final Set<Integer> changers = new HashSet<>();

  private int lastSynced;
  private int oldestAllowed = -1;
  private boolean lapsed;
  private String intruder;
  boolean changing;
  long changes;

  SimTree(SimWorld world, String name, int maker) {
    this.world = world;
    this.name = name;
    changers.add(maker);
    states.add(Map.of());
  }

  Map<String, File> now() {
    return Iterables.getLast(states);
  }

  /** Whether every node must see it as it is now. */
  boolean isSteady() {
    return !changing && !lapsed && oldestAllowed < 0;
  }

  boolean hasLapsed() {
    return lapsed;
  }

  void begin(int node) {
    changers.add(node);
    changing = true;
    changes++;
  }

  /** Comes before the call that has this result. */
  void expect(Consumer<Map<String, File>> change) {
    Map<String, File> next = new TreeMap<>(now());
    change.accept(next);
    states.add(next);
  }

  /** The node has synced its directories, and with them the changes to its names. */
  void synced(int node) {
    lastSynced = changers.equals(Set.of(node)) ? states.size() - 1 : lastSynced;
  }

  void lapsed(int node) {
    lapsed |= changers.contains(node);
  }

  void crashed(int node, boolean powerCut) {
    if (changers.contains(node) && (powerCut || changing)) {
      int oldest = powerCut ? lastSynced : Math.max(0, states.size() - 2);
      oldestAllowed = oldestAllowed < 0 ? oldest : Math.min(oldestAllowed, oldest);
    }
  }

  /** Whether this node may try to take a name that a fenced node may have in its log. */
  boolean invites(int node) {
    return lapsed && !changing && oldestAllowed < 0 && !changers.contains(node);
  }

  void intruded(String path) {
    intruder = path;
  }

  /**
   * At the end, with every log drained. {@code kept} says whether any node has kept a change to it.
   */
  void checkExport(Path export, boolean kept) throws IOException {
    Map<String, File> stored = new TreeMap<>();
    for (String path : PATHS) {
      Path file = export.resolve(name).resolve(path);
      if (Files.exists(file)) {
        byte[] bytes = Arrays.copyOf(Files.readAllBytes(file), Long.BYTES);
        int mode = (int) Files.getAttribute(file, "unix:mode") & FileMode.PERMISSIONS;
        stored.put(path, new File(mode, ByteBuffer.wrap(bytes).getLong(), 0));
      }
    }
    world.require(!kept || lapsed, "Only a fenced node's changes are refused", name);
    if (intruder != null) {
      File found = stored.remove(intruder);
      world.require(
          found != null && found.mode == INTRUDER,
          "A late change harms no newer one",
          name,
          intruder);
    }
    List<Map<String, File>> allowed =
        states.subList(oldestAllowed < 0 ? states.size() - 1 : oldestAllowed, states.size());
    world.require(
        kept || allowed.stream().anyMatch(state -> matches(state, stored)),
        "No name is silently lost",
        name,
        stored,
        allowed);
  }

  /** A crash may take a file's bytes and leave its name. */
  private boolean matches(Map<String, File> state, Map<String, File> stored) {
    return state.keySet().equals(stored.keySet())
        && state.entrySet().stream()
            .allMatch(
                file ->
                    file.getValue().mode == stored.get(file.getKey()).mode
                        && (oldestAllowed >= 0
                            || file.getValue().value == stored.get(file.getKey()).value));
  }
}
