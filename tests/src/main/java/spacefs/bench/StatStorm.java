package spacefs.bench;

import static com.google.common.base.Preconditions.checkState;

import com.google.common.collect.ImmutableMap;
import java.io.IOException;
import java.io.RandomAccessFile;
import java.io.UncheckedIOException;
import java.nio.file.FileVisitResult;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.SimpleFileVisitor;
import java.nio.file.attribute.BasicFileAttributes;
import java.util.HashMap;
import java.util.List;
import java.util.Map;

/**
 * A node lists a tree of 100,000 files and asks for the size of each, as {@code du} or {@code
 * rsync} would, and then does so again. Such a tree takes long to make, so the measured runs share
 * one, and each has a node of its own that has never seen it.
 */
final class StatStorm implements Workload {
  private static final int FILES_PER_DIRECTORY = 1000;

  private final int runs;
  private final Map<String, Map<Path, Long>> trees = new HashMap<>();

  StatStorm(int runs) {
    this.runs = runs;
  }

  @Override
  public String title() {
    return "Stat 100,000 files";
  }

  @Override
  public int nodes() {
    return runs;
  }

  @Override
  public double warmUpShare() {
    return 1.0 / 32;
  }

  @Override
  public Run prepare(Round round) throws IOException {
    String tree = round.isWarmUp() ? round.name() : "tree";
    Map<Path, Long> sizes =
        trees.computeIfAbsent(
            tree, unused -> plant(round.export().resolve(tree), round.of(100_000)));
    if (round.isWarmUp()) {
      return bed -> {
        bed.mounts.forEach(mount -> walk(mount.resolve(tree), sizes));
        return Map.of();
      };
    }
    return bed -> {
      Runnable walk = () -> walk(bed.mounts.get(round.number()).resolve(tree), sizes);
      return ImmutableMap.of(SECONDS, Workload.seconds(walk), WARM, Workload.seconds(walk));
    };
  }

  @Override
  public List<Target> targets(Results results) {
    return List.of();
  }

  /** Makes sparse files, each of a size of its own, and returns the sizes by name. */
  private static Map<Path, Long> plant(Path root, long count) {
    Map<Path, Long> sizes = new HashMap<>();
    try {
      for (long i = 0; i < count; i++) {
        Path directory = Path.of("d" + i / FILES_PER_DIRECTORY);
        if (i % FILES_PER_DIRECTORY == 0) {
          Files.createDirectories(root.resolve(directory));
        }
        Path name = directory.resolve("f" + i);
        try (RandomAccessFile file = new RandomAccessFile(root.resolve(name).toFile(), "rw")) {
          file.setLength(i);
        }
        sizes.put(name, i);
      }
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
    return sizes;
  }

  private static void walk(Path root, Map<Path, Long> sizes) {
    Map<Path, Long> found = new HashMap<>();
    try {
      Files.walkFileTree(
          root,
          new SimpleFileVisitor<>() {
            @Override
            public FileVisitResult visitFile(Path file, BasicFileAttributes attributes) {
              found.put(root.relativize(file), attributes.size());
              return FileVisitResult.CONTINUE;
            }
          });
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
    checkState(found.equals(sizes), "The names or sizes in %s are wrong", root);
  }
}
