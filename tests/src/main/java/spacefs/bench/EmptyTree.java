package spacefs.bench;

import static com.google.common.base.Preconditions.checkState;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.stream.IntStream;
import spacefs.cluster.Shell;

/** A tree of directories of 500 empty files, by its name within the export. */
record EmptyTree(String name, int directories) {
  private static final int FILES_PER_DIRECTORY = 500;

  /** Makes a tree of about that many files. */
  static EmptyTree plant(Path export, String name, long files) {
    EmptyTree tree = new EmptyTree(name, (int) Math.max(1, files / FILES_PER_DIRECTORY));
    IntStream.range(0, tree.directories).parallel().forEach(i -> fill(tree.directory(export, i)));
    return tree;
  }

  void plantInMooseFs(Testbed bed) {
    fill(directory(bed.store, 0));
    for (int i = 1; i < directories; i++) {
      MooseFs.duplicate(bed, directory(bed.store, 0), directory(bed.store, i));
    }
  }

  long files() {
    return (long) directories * FILES_PER_DIRECTORY;
  }

  /** Runs {@code du}, which asks for the attributes of every file even when it only counts them. */
  void walk(Path mount) {
    String root = mount.resolve(name).toString();
    String found =
        new Shell().within(Duration.ofHours(1)).run(List.of("du", "-s", "--inodes", root));
    long inodes = files() + directories + 1;
    checkState(found.equals(inodes + "\t" + root), "du should count %s, not %s", inodes, found);
  }

  private Path directory(Path root, int number) {
    return root.resolve(name).resolve("d" + number);
  }

  private static void fill(Path directory) {
    try {
      Files.createDirectories(directory);
      for (int i = 0; i < FILES_PER_DIRECTORY; i++) {
        Files.createFile(directory.resolve("f" + i));
      }
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }
}
