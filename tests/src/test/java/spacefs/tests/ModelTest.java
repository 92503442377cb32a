package spacefs.tests;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.collect.Iterables;
import com.google.common.hash.Hashing;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.channels.FileChannel;
import java.nio.file.FileSystemException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.nio.file.StandardOpenOption;
import java.nio.file.attribute.UserDefinedFileAttributeView;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HexFormat;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.TreeMap;
import java.util.function.Supplier;
import java.util.stream.LongStream;
import java.util.stream.Stream;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;
import spacefs.core.BlockKey;

/**
 * Sends each of a seeded series of calls to one of two mounts and to a local directory. The
 * outcomes must agree, and after every step so must all three trees and every open file.
 */
class ModelTest {
  private static final List<String> NAMES =
      List.of("f", "g", "h", "d", "e", "d/f", "d/g", "d/e", "e/f", "d/e/f");
  private static final int HELD_FILES = 3;

  @RegisterExtension final SharedCluster cluster = new SharedCluster();

  /** A directory under test, and the files that are open in it. */
  private record Side(Path root, Map<Integer, FileChannel> held) {}

  private interface Action {
    Object on(Side side) throws IOException;
  }

  private record Call(String text, Action action) {}

  /** One seed can be replayed with {@code -Dspacefs.seed=N}. */
  static LongStream seeds() {
    Long chosen = Long.getLong("spacefs.seed");
    return chosen != null
        ? LongStream.of(chosen)
        : LongStream.rangeClosed(1, SharedCluster.effort(3, 50));
  }

  @ParameterizedTest
  @MethodSource("seeds")
  void twoMountsAgreeWithALocalDirectory(long seed) throws IOException {
    Random random = new Random(seed);
    Side model = new Side(cluster.local(), new TreeMap<>());
    Map<Integer, FileChannel> held = new TreeMap<>();
    List<Side> mounts = List.of(new Side(cluster.a(), held), new Side(cluster.b(), held));
    List<String> history = new ArrayList<>();
    try {
      for (int step = 0; step < 300; step++) {
        int node = random.nextInt(2);
        Call call = pick(random);
        history.add("AB".charAt(node) + ": " + call.text());
        Supplier<String> story =
            () -> "seed " + seed + ", after\n" + String.join("\n", history) + "\n";
        assertThat(outcome(call, mounts.get(node))).as(story).isEqualTo(outcome(call, model));
        // Looking recalls tokens. Odd seeds look only now and then, so that the logs fill up.
        if (seed % 2 == 0 || step % 10 == 9) {
          Map<String, String> expected = describe(model);
          assertThat(describe(mounts.get(node))).as(story).isEqualTo(expected);
          assertThat(describe(mounts.get(1 - node))).as(story).isEqualTo(expected);
        }
      }
    } finally {
      for (FileChannel file : Iterables.concat(held.values(), model.held().values())) {
        file.close();
      }
    }
  }

  private static Call pick(Random random) {
    String name = NAMES.get(random.nextInt(NAMES.size()));
    String other = NAMES.get(random.nextInt(NAMES.size()));
    int slot = random.nextInt(HELD_FILES);
    // Close to the edges of pages and blocks.
    long offset =
        Math.max(
            0,
            random.nextInt(4) * (random.nextBoolean() ? 4096L : BlockKey.BLOCK_BYTES)
                + random.nextInt(9)
                - 4);
    byte[] data = new byte[1 + random.nextInt(random.nextInt(5) == 0 ? 400_000 : 6000)];
    random.nextBytes(data);
    int mode = 0600 | random.nextInt(01000);
    String where = " " + data.length + " bytes at " + offset;
    return switch (random.nextInt(18)) {
      case 0, 1 ->
          onPath("write " + data.length + " bytes to", name, path -> Files.write(path, data));
      case 2 ->
          onPath(
              "append " + data.length + " bytes to",
              name,
              path -> Files.write(path, data, StandardOpenOption.APPEND));
      case 3 -> onPath("create", name, Files::createFile);
      case 4 -> onPath("mkdir", List.of("d", "e", "d/e").get(slot), Files::createDirectory);
      case 5, 6 -> onPath("delete", name, Files::delete);
      case 7, 8 ->
          onPaths(
              "rename",
              name,
              other,
              (from, to) -> Files.move(from, to, StandardCopyOption.ATOMIC_MOVE));
      case 9 -> onPaths("link", name, other, (from, to) -> Files.createLink(to, from));
      case 10 -> onPath("symlink to g", name, path -> Files.createSymbolicLink(path, Path.of("g")));
      case 11 ->
          onPath(
              "chmod " + Integer.toOctalString(mode),
              name,
              path -> Files.setAttribute(path, "unix:mode", mode));
      case 12 ->
          onPath(
              "setxattr",
              name,
              path -> Files.setAttribute(path, "user:k" + slot, Arrays.copyOf(data, 20)));
      case 13 -> new Call("open " + name + " as " + slot, side -> hold(side, slot, name));
      case 14 -> onHeld("truncate to " + offset, slot, file -> file.truncate(offset).size());
      case 15 -> onHeld("read" + where, slot, file -> digest(file, offset, data.length));
      default -> onHeld("write" + where, slot, file -> file.write(ByteBuffer.wrap(data), offset));
    };
  }

  private interface PathAction {
    void on(Path path) throws IOException;
  }

  private interface PathsAction {
    void on(Path from, Path to) throws IOException;
  }

  private interface FileAction {
    Object on(FileChannel file) throws IOException;
  }

  private static Call onPath(String text, String name, PathAction action) {
    return onPaths(text, name, "", (path, unused) -> action.on(path));
  }

  private static Call onPaths(String text, String from, String to, PathsAction action) {
    return new Call(
        text + " " + from + " " + to,
        side -> {
          action.on(side.root().resolve(from), side.root().resolve(to));
          return "done";
        });
  }

  private static Call onHeld(String text, int slot, FileAction action) {
    return new Call(
        text + " in " + slot,
        side -> side.held().containsKey(slot) ? action.on(side.held().get(slot)) : "not open");
  }

  private static String hold(Side side, int slot, String name) throws IOException {
    FileChannel old =
        side.held()
            .put(
                slot,
                FileChannel.open(
                    side.root().resolve(name),
                    StandardOpenOption.READ,
                    StandardOpenOption.WRITE,
                    StandardOpenOption.CREATE));
    if (old != null) {
      old.close();
    }
    return "open";
  }

  private static Object outcome(Call call, Side side) {
    try {
      return call.action().on(side);
    } catch (IOException e) {
      return e.getClass().getSimpleName()
          + ": "
          + (e instanceof FileSystemException failure ? failure.getReason() : e.getMessage());
    }
  }

  private static Map<String, String> describe(Side side) throws IOException {
    Map<String, String> facts = new TreeMap<>();
    try (Stream<Path> paths = Files.walk(side.root()).skip(1)) {
      for (Path path : paths.toList()) {
        facts.put(side.root().relativize(path).toString(), describe(path));
      }
    }
    for (Map.Entry<Integer, FileChannel> held : side.held().entrySet()) {
      facts.put(
          "open " + held.getKey(), digest(held.getValue(), 0, (int) held.getValue().size() + 1));
    }
    return facts;
  }

  private static String describe(Path path) throws IOException {
    if (Files.isSymbolicLink(path)) {
      return "-> " + Files.readSymbolicLink(path);
    }
    Map<String, Object> facts = new TreeMap<>(Files.readAttributes(path, "unix:mode,nlink"));
    for (String name :
        Files.getFileAttributeView(path, UserDefinedFileAttributeView.class).list()) {
      facts.put(name, HexFormat.of().formatHex((byte[]) Files.getAttribute(path, "user:" + name)));
    }
    if (Files.isRegularFile(path)) {
      try (FileChannel file = FileChannel.open(path)) {
        facts.put("contents", Files.size(path) + ", " + digest(file, 0, (int) file.size() + 1));
      }
    }
    return facts.toString();
  }

  private static String digest(FileChannel file, long offset, int length) throws IOException {
    ByteBuffer bytes = ByteBuffer.allocate(length);
    return file.read(bytes, offset) + " bytes " + Hashing.crc32c().hashBytes(bytes.flip());
  }
}
