package spacefs.tests.cache;

import com.google.common.collect.ObjectArrays;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Locale;
import java.util.Random;
import java.util.SplittableRandom;
import java.util.concurrent.CompletableFuture;
import java.util.function.IntFunction;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import spacefs.cluster.Cluster;
import spacefs.cluster.NodeProcess;
import spacefs.cluster.Shell;
import spacefs.cluster.Spacefs;
import spacefs.core.Threads;

/** Makes files in an export, reads them through mounts, and says where the bytes came from. */
final class Reading {
  static final int MIB = 1 << 20;

  /** Reads each file of a list whole, past the kernel's page cache, and checks it. */
  private static final String READER =
      """
      import os
      for name in os.environ['NAMES'].split():
          with open(os.environ['MOUNT'] + '/' + name, 'rb', 0) as got, \\
                  open(os.environ['EXPORT'] + '/' + name, 'rb') as want:
              os.posix_fadvise(got.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
              while chunk := got.read(1 << 20):
                  assert chunk == want.read(len(chunk)), name + ' is wrong'
              assert not want.read(1), name + ' is short'
      """;

  private final Cluster cluster;

  Reading(Cluster cluster) {
    this.cluster = cluster;
  }

  /** Writes a folder of random files, and returns their names within the export. */
  @CanIgnoreReturnValue
  List<String> create(String folder, int count, int sizeBytes) {
    SplittableRandom random = new SplittableRandom(folder.hashCode());
    List<String> names = IntStream.range(0, count).mapToObj(i -> folder + "/" + i).toList();
    try {
      // Made aside and moved in, so that no node sees a file change.
      Path staged = cluster.sandbox().directory("staged");
      byte[] bytes = new byte[sizeBytes];
      for (int i = 0; i < count; i++) {
        random.nextBytes(bytes);
        Files.write(staged.resolve(Integer.toString(i)), bytes);
      }
      Files.move(staged, cluster.export().resolve(folder));
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
    return names;
  }

  Shell shell(NodeProcess node) {
    return new Shell()
        .with("MOUNT", node.mountPoint())
        .with("EXPORT", cluster.export())
        .with("SPACEFS", Spacefs.LAUNCHER);
  }

  /** Returns how many bytes the node got from the server meanwhile. */
  @CanIgnoreReturnValue
  long read(NodeProcess node, List<String> names) {
    return together(List.of(node), i -> names);
  }

  /** Has each node read its own list, all at once. Returns how many bytes the server sent. */
  @CanIgnoreReturnValue
  long together(List<NodeProcess> nodes, IntFunction<List<String>> lists) {
    long before = sum(nodes, "read.server.bytes");
    IntStream.range(0, nodes.size())
        .mapToObj(i -> shell(nodes.get(i)).with("NAMES", String.join(" ", lists.apply(i))))
        .map(
            shell -> CompletableFuture.runAsync(() -> shell.python(READER), Threads.each("caller")))
        .toList()
        .forEach(CompletableFuture::join);
    return sum(nodes, "read.server.bytes") - before;
  }

  /** Mounts four nodes, and waits until each has heard from the others. */
  List<NodeProcess> mountFour(String... options) {
    List<NodeProcess> nodes =
        Stream.of("a", "b", "c", "d")
            .map(name -> cluster.mount(name, ObjectArrays.concat(options, Cluster.PATIENT)))
            .toList();
    Shell.await("gossip", () -> sum(nodes, "gossip.peers") == 12);
    return nodes;
  }

  static long sum(List<NodeProcess> nodes, String metric) {
    return nodes.stream().mapToLong(node -> node.metric(metric)).sum();
  }

  static List<String> shuffled(List<String> names, long seed) {
    List<String> order = new ArrayList<>(names);
    Collections.shuffle(order, new Random(seed));
    return order;
  }

  /** Prints a figure, and returns it for an assertion. */
  static double figure(String what, double value) {
    System.out.printf(Locale.ROOT, "%s: %.3f%n", what, value);
    return value;
  }
}
